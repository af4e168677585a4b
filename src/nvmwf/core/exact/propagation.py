"""The whole distribution in time, by adaptive steps that shrink until two estimates agree.

A step works only on the rows that the probability can reach, and takes the cheapest of three
ways: uniformization, if few events fall into it; a hyperbola; or, under strong drift, a
vertical line. A step shorter than the fastest rate always succeeds.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.contours import hyperbolas, line
from nvmwf.core.exact.resolvent import reachable, solve
from nvmwf.core.exact.uniformization import uniformized
from nvmwf.core.lattices import Lattice
from nvmwf.core.support.arrays import OFFSET, Floats
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.progress import when_slow

_OPENING = 1.35  # of the hyperbola: nearly the widest, as a short step has little drift
_GROWTHS = 8.0, 8.0  # with which the nodes of each fit one sweep
# How far, in widths of the distribution, a step on each contour can carry the probability.
_HYPERBOLA_WIDTHS, _LINE_WIDTHS = 2.0, 20.0
_LINE_NODES, _SHORT_LINE_NODES = 384, 224  # for such a step, and for a quarter of it
# The events in a step up to which uniformization is cheaper than each contour.
_HYPERBOLA_EVENTS, _LINE_EVENTS = 150.0, 1500.0
_ACCEPTED, _ROUNDING = 1e-11, 1e-16  # a step's error: summed over the rows, and at least for each
_SHRINK, _GROW = 0.4, 1.5  # of the step, after one has failed or passed
_CANCELLED = 1e-12  # a mean drift below this share of the rates is rounding
_SLOWEST = 1e-130  # a drift whose inverse square still fits a float
_MAX_EXTRA_STEPS = 20_000  # beyond one for each time; with more it would seem to hang
_MAX_ROWS = 5e9  # summed over the steps: a quarter of an hour at the least


class Distribution(NamedTuple):
    """The probabilities of the `rows` that carry probability, and the summed error of the steps."""

    rows: slice
    probabilities: Floats
    error: float

    def dense(self, size: int) -> Floats:
        result = np.zeros(size)
        result[self.rows] = self.probabilities
        return result


class _Attempt(NamedTuple):
    """Two estimates of the probabilities of `rows` after a step."""

    rows: slice
    rough: Floats
    fine: Floats


# Takes a time, the rows of a step, and their absolute errors and probabilities; gives an error.
StepError = Callable[[float, slice, Floats, Floats], float]


def distributions(
    lattice: Lattice,
    times: Floats,
    step_error: StepError | None = None,
    negligible: float = 1e-30,
) -> Iterator[Distribution]:
    """Yield the distribution at the rising `times`, from the lattice's start.

    Rows less likely than `negligible` are left out, unless the lattice has handovers. `step_error`
    is a further measure that every step has to pass.
    """
    state = Distribution(slice(0, lattice.size), lattice.initial(), 0.0)
    if lattice.stationary or not times.size:
        yield from [state] * times.size
        return
    scheme = _OnEveryRow(lattice) if lattice.handovers else _OnLikelyRows(lattice, negligible)
    state = scheme.trimmed(state)
    accepted = max(_ACCEPTED, _ROUNDING * lattice.size)

    def after(state: Distribution, now: float, step: float) -> Distribution | None:
        """Return the state after `step`, or None if no way of taking it is accurate."""
        for rows, rough, fine in scheme.attempts(state, step):
            difference = np.abs(fine - rough)
            error = float(difference.sum())
            # Noise left in empty rows would be amplified by later, longer steps.
            kept = np.where(fine > 2 * difference, fine, 0.0)
            if step_error and error <= accepted:
                doubt = difference + np.abs(fine - kept)
                error = max(step_error(now + step, rows, doubt, kept), error)
            if error <= accepted:
                return scheme.trimmed(Distribution(rows, kept / kept.sum(), state.error + error))
        return None

    steps_left, rows_left = times.size + _MAX_EXTRA_STEPS, _MAX_ROWS
    now, allowed = 0.0, math.inf
    with when_slow("master equation", times.size) as bar:
        for index, target in enumerate(times):
            while now < target:
                steps_left, rows_left = steps_left - 1, rows_left - state.probabilities.size
                if steps_left < 0 or rows_left < state.probabilities.size * (times.size - index):
                    raise AccuracyError(
                        f"the master equation needs too many steps beyond t = {now:.3g}: "
                        "lower agents, or ask for fewer or earlier times"
                    )
                step = min(allowed, target - now, scheme.longest_step(state))
                with np.errstate(all="ignore"):  # an attempt that overflows is not accepted
                    moved = after(state, now, step)
                if moved is None:
                    allowed = _SHRINK * step
                    continue
                state, allowed = moved, max(allowed, _GROW * step)
                now = target if step == target - now else now + step
                if index == 0:  # the way to the first time can be most of the work
                    bar.update(now / target - bar.n)
            bar.update(index + 1 - bar.n)
            yield state


class _OnEveryRow:
    """Steps on the whole lattice of `downscale`, always along a hyperbola."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice

    def trimmed(self, state: Distribution) -> Distribution:
        return state

    def longest_step(self, state: Distribution) -> float:
        return math.inf

    def attempts(self, state: Distribution, step: float) -> Iterator[_Attempt]:
        source = state.probabilities + OFFSET
        yield _Attempt(state.rows, *_along_hyperbola(self._lattice, source, step))


class _OnLikelyRows:
    """Steps on the rows that the probability can reach, by the cheapest way that works."""

    def __init__(self, lattice: Lattice, negligible: float) -> None:
        self._lattice, self._negligible = lattice, negligible

    def trimmed(self, state: Distribution) -> Distribution:
        first, last = np.flatnonzero(state.probabilities > self._negligible)[[0, -1]].tolist()
        rows = slice(state.rows.start + first, state.rows.start + last + 1)
        return Distribution(rows, state.probabilities[first : last + 1], state.error)

    def longest_step(self, state: Distribution) -> float:
        return self._time_to_move(state, _LINE_WIDTHS)

    def attempts(self, state: Distribution, step: float) -> Iterator[_Attempt]:
        """Try the integrators from the cheapest to the costliest."""
        rows = reachable(self._lattice, state.rows, step, math.log(self._negligible))
        part = self._lattice.part(rows)
        source = np.full(part.size, OFFSET)
        source[state.rows.start - rows.start : state.rows.stop - rows.start] += state.probabilities
        events = float((part.up + part.down).max()) * step
        drifts = step > self._time_to_move(state, _HYPERBOLA_WIDTHS)
        if events > _HYPERBOLA_EVENTS and not drifts:
            yield _Attempt(rows, *_along_hyperbola(part, source, step))
        if events <= _LINE_EVENTS:
            fine = uniformized(part.up, part.down, source, step, negligible=self._negligible)
            yield _Attempt(rows, fine, fine)
        else:
            short = drifts and step < self._time_to_move(state, _LINE_WIDTHS / 4)
            nodes = _SHORT_LINE_NODES if short else _LINE_NODES
            yield _Attempt(rows, *_along_line(part, source, step, nodes))

    def _time_to_move(self, state: Distribution, widths: float) -> float:
        """Return when the present drift would have moved the law by so many of its widths.

        That is the t at which drift t = widths sqrt(variance + noise t).
        """
        up, down = self._lattice.up[state.rows], self._lattice.down[state.rows]
        weights = state.probabilities
        rows = np.arange(weights.size)
        variance = float((weights * (rows - (weights * rows).sum()) ** 2).sum())
        speed = abs(float((weights * (up - down)).sum())) / widths
        noise = float((weights * (up + down)).sum())
        # In a deep well the drift cancels, and its rounding must not limit the steps.
        if speed < max(_SLOWEST, _CANCELLED * noise):
            return math.inf
        half = noise / (2 * speed)
        return (half + math.hypot(half, math.sqrt(variance))) / speed


def _along_hyperbola(lattice: Lattice, source: Floats, step: float) -> tuple[Floats, Floats]:
    contours = hyperbolas(step, step, _OPENING, _GROWTHS)
    rough, fine = (solve(lattice, source, each.nodes, each.factors(step))[0] for each in contours)
    return rough, fine


def _along_line(lattice: Lattice, source: Floats, step: float, nodes: int) -> tuple[Floats, Floats]:
    rules = line(step, nodes)
    factors = np.vstack([rule.factors(step) for rule in rules])
    rough, fine = solve(lattice, source, rules[0].nodes, factors)
    # Both rules share their rounding, which shows where a probability is negative.
    return rough, np.where(fine > -2 * fine.min(), fine, 0.0)
