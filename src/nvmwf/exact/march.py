"""The whole distribution in time, in steps that shrink until two estimates agree.

A step works only on the rows that the weight can reach, and takes the cheapest of three
ways: uniformization, if few events fall into it; a hyperbola; or, under strong drift, a
vertical line. A step shorter than the fastest rate always succeeds.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nvmwf.exact.contour import hyperbola, line
from nvmwf.exact.reach import reachable
from nvmwf.exact.resolvent import solve
from nvmwf.exact.uniformization import uniformized
from nvmwf.lattices.table import Lattice
from nvmwf.support.arrays import Floats
from nvmwf.support.errors import AccuracyError
from nvmwf.support.progress import when_slow

SECOND_OPENING = 0.83  # the second contour's angle, relative to the first's
_OPENING = 1.35
# How far, in widths of the distribution, a step on each contour can carry the weight.
_HYPERBOLA_WIDTHS, _LINE_WIDTHS = 2.0, 20.0
# The events in a step up to which uniformization is cheaper than each contour.
_HYPERBOLA_EVENTS, _LINE_EVENTS = 150.0, 1500.0
_CANCELLED = 1e-12  # a mean drift below this share of the rates is rounding
_MAX_EXTRA_STEPS = 20_000
_MAX_ROWS = 5e9  # summed over the steps: a quarter of an hour at the least


class Distribution(NamedTuple):
    """The probabilities of the `rows` that carry weight, and the summed error of the steps."""

    rows: slice
    probabilities: Floats
    error: float

    def dense(self, size: int) -> Floats:
        result = np.zeros(size)
        result[self.rows] = self.probabilities
        return result


# Takes a time, the rows of a step, and two estimates there; gives their difference.
StepError = Callable[[float, slice, Floats, Floats], float]


def distributions(
    lattice: Lattice, times: Floats, step_error: StepError | None = None, negligible: float = 1e-30
) -> Iterator[Distribution]:
    """Yield the distribution at the rising `times`.

    Rows less likely than `negligible` are left out. With 0, every step takes the whole lattice
    and the hyperbola.
    """
    state = Distribution(slice(0, lattice.size), lattice.initial(), 0.0)
    if lattice.stationary or not times.size:
        yield from [state] * times.size
        return
    if negligible := 0.0 if lattice.handovers else negligible:
        state = _trimmed(state, negligible)
    accepted = max(1e-11, 1e-16 * lattice.size)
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
                step = min(allowed, target - now)
                if negligible:
                    step = min(step, _time_to_move(lattice, state, _LINE_WIDTHS))
                for rows, rough, fine in _estimates(lattice, state, step, negligible):
                    difference = np.abs(fine - rough)
                    error = float(difference.sum())
                    if step_error and error <= accepted:
                        error = max(step_error(now + step, rows, rough, fine), error)
                    if error <= accepted:
                        break
                else:
                    allowed = 0.4 * step
                    continue
                # Noise left in empty rows would be amplified by later, longer steps.
                kept = np.where(fine > 2 * difference, fine, 0.0)
                state = Distribution(rows, kept / kept.sum(), state.error + error)
                state = _trimmed(state, negligible) if negligible else state
                now = target if step == target - now else now + step
                allowed = max(allowed, 1.5 * step)
                bar.update(index + now / target - bar.n if not index else 0)
            bar.update(index + 1 - bar.n)
            yield state


def _trimmed(state: Distribution, negligible: float) -> Distribution:
    first, last = np.flatnonzero(state.probabilities > negligible)[[0, -1]].tolist()
    rows = slice(state.rows.start + first, state.rows.start + last + 1)
    return Distribution(rows, state.probabilities[first : last + 1], state.error)


def _time_to_move(lattice: Lattice, state: Distribution, widths: float) -> float:
    """Return when the present drift would have carried the weight over so many of its widths."""
    up, down, weights = lattice.up[state.rows], lattice.down[state.rows], state.probabilities
    rows = np.arange(weights.size)
    variance = float((weights * (rows - (weights * rows).sum()) ** 2).sum())
    speed = abs(float((weights * (up - down)).sum())) / widths
    noise = float((weights * (up + down)).sum())
    # In a deep well the drift cancels, and its rounding must not limit the steps.
    if speed < max(1e-130, _CANCELLED * noise):
        return math.inf
    half = noise / (2 * speed)
    return (half + math.hypot(half, math.sqrt(variance))) / speed


def _estimates(
    lattice: Lattice, state: Distribution, step: float, negligible: float
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield the rows of a step and two estimates there, by ever dearer ways."""
    rows = reachable(lattice, state.rows, step, negligible)
    part = lattice.part(rows)
    source = np.full(part.size, 1e-250)  # subnormal tails are slow
    source[state.rows.start - rows.start : state.rows.stop - rows.start] += state.probabilities
    events = float((part.up + part.down).max()) * step if negligible else math.inf
    drifts = negligible and step > _time_to_move(lattice, state, _HYPERBOLA_WIDTHS)
    with np.errstate(all="ignore"):
        if events > _HYPERBOLA_EVENTS and not drifts:
            contours = (hyperbola(step, step, _OPENING * k) for k in (1, SECOND_OPENING))
            rough, fine = (solve(part, source, c.nodes, c.factors(step))[0] for c in contours)
            yield rows, rough, fine
        if events <= _LINE_EVENTS:
            fine = uniformized(part.up, part.down, source, step)
            yield rows, fine, fine
        elif negligible:
            short = drifts and step < _time_to_move(lattice, state, _LINE_WIDTHS / 4)
            rules = line(step, 224 if short else 384)
            factors = np.vstack([rule.factors(step) for rule in rules])
            rough, fine = solve(part, source, rules[0].nodes, factors)
            # Both rules share their rounding, which shows where a probability is negative.
            yield rows, rough, np.where(fine > -2 * fine.min(), fine, 0.0)
