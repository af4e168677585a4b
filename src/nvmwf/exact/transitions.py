"""log P(X(t) = j | X(0) = i) for many pairs, accurate however small the probability.

Ordinary steps share one contour for each range of times. An outlier gets a contour through
its own saddle point. If that cancels too, as when a run lags far behind a strong drift, the
pair is marched on log-probabilities.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nvmwf.exact.contour import windows
from nvmwf.exact.green import green
from nvmwf.exact.march import distributions
from nvmwf.exact.reach import reachable_in_logs
from nvmwf.exact.tilted import LOWER, SPAN, UPPER, Stepping, step_contour
from nvmwf.lattices.table import Lattice
from nvmwf.support.arrays import Complexes, Floats, Ints
from nvmwf.support.errors import AccuracyError
from nvmwf.support.progress import when_slow

ACCURACY = 2e-7
_MARGIN = 21.0  # what leaves the rows in use is less likely than the result by exp(-_MARGIN)
_ORDINARY = -60.0  # log of the smallest probability for which the shared rows suffice
_MAX_ROW_STEPS = 3e9


def log_transitions(
    lattice: Lattice, sources: Ints, targets: Ints, times: Floats, floor: float = -math.inf
) -> Floats:
    """Return log P for each pair. If they sum to less than `floor`, upper bounds will do."""
    logs = np.where((times == 0) & (sources == targets), 0.0, -np.inf)
    pending = np.flatnonzero((times > 0) & _possible(lattice, sources, targets))
    pairs = sources[pending], targets[pending], times[pending]
    with np.errstate(all="ignore"):
        value, error = _shared(lattice, *pairs, tails=False)
        good = (error <= ACCURACY * value) & (value > math.exp(_ORDINARY))
        logs[pending] = np.log(np.where(good, value, np.fmin(np.abs(value) + error + 1e-25, 1)))
        hard = pending[~good].tolist()
        for method in (_through_saddle, _marched) if hard else ():
            with when_slow("unlikely steps", len(hard)) as bar:
                for index in hard.copy():
                    if logs.sum() < floor:
                        return logs
                    pair = int(sources[index]), int(targets[index]), float(times[index])
                    logs[index], settled = method(lattice, *pair, float(logs[index]))
                    if settled:
                        hard.remove(index)
                    bar.update()
    return logs


def tails(lattice: Lattice, sources: Ints, targets: Ints, times: Floats) -> Floats:
    """Return P(X(t) >= target) for steps up or nowhere, and P(X(t) <= target) for steps down."""
    with np.errstate(all="ignore"):
        value, error = _shared(lattice, sources, targets, times, tails=True)
    for index in np.flatnonzero(~(error < 1e-7)):
        (law,) = distributions(replace(lattice, start=sources[index]), times[index, None])
        whole, target = law.dense(lattice.size), targets[index]
        value[index] = (whole[target:] if target >= sources[index] else whole[: target + 1]).sum()
    return np.clip(value, 0.0, 1.0)


def _possible(lattice: Lattice, sources: Ints, targets: Ints) -> NDArray[np.bool_]:
    ceilings, floors = (np.flatnonzero(rates == 0) for rates in (lattice.up, lattice.down))
    upwards = np.searchsorted(ceilings, sources) == np.searchsorted(ceilings, targets)
    downwards = np.searchsorted(floors, sources + 1) == np.searchsorted(floors, targets + 1)
    return np.asarray(np.where(targets >= sources, upwards, downwards))


def _near(lattice: Lattice, sources: Ints, targets: Ints, time: float, log_p: float) -> slice:
    """Return the rows on which a probability of at least exp(`log_p`) depends."""
    ends = np.append(sources, targets)
    low, high = int(ends.min()), int(ends.max()) + 1
    rows = reachable_in_logs(lattice, slice(low, high), time, log_p - _MARGIN)
    # A run that passes a rate of 0 for the way back is lost to the pair.
    below = np.flatnonzero(lattice.up[rows.start : low] == 0)
    above = np.flatnonzero(lattice.down[high : rows.stop] == 0)
    return slice(
        rows.start + int(below.max(initial=-1)) + 1, high + int(above.min(initial=rows.stop - high))
    )


def _slowest_decay(lattice: Lattice, rows: slice) -> float:
    """Return a lower bound on the rate at which weight leaves `rows`: no pole lies to its right."""
    up, down = lattice.up[rows], lattice.down[rows]
    coupling = np.sqrt(up[:-1]) * np.sqrt(down[1:])
    floors = up + down - np.append(coupling, 0.0) - np.append(0.0, coupling)
    return max(float((floors - 1e-15 * (up + down)).min()), 0.0)


def _two_rules(terms: Complexes) -> tuple[Floats, Floats]:
    """Return the sums of an interleaved contour's terms, and their errors."""
    even, odd = terms[:, 0::2].real.sum(axis=1), terms[:, 1::2].real.sum(axis=1)
    rounding = 1e-14 * np.abs(terms.view(np.float64)).sum(axis=1) + np.abs(terms[:, -1])
    return even + odd, np.abs(even - odd) + rounding


def _shared(
    lattice: Lattice, sources: Ints, targets: Ints, times: Floats, tails: bool
) -> tuple[Floats, Floats]:
    value, error = np.empty((2, times.size))
    for own in windows(times, SPAN):
        time = float(times[own].max())
        contour = step_contour(time, even=bool(times[own].min() > 0.99 * time))
        for some in np.array_split(own, own.size // 20_000 + 1):
            rows = _near(lattice, sources[some], targets[some], time, _ORDINARY)
            pairs = sources[some] - rows.start, targets[some] - rows.start
            found = green(lattice.part(rows), *pairs, contour.nodes)
            terms = contour.weights * np.exp(found.log + np.outer(times[some], contour.nodes))
            value[some], error[some] = _two_rules(terms * found.beyond if tails else terms)
    return value, error


def _through_saddle(
    lattice: Lattice, source: int, target: int, time: float, bound: float
) -> tuple[float, bool]:
    """Return log P and True or, if the sum cancels, an upper bound and False."""

    ends = np.array([source]), np.array([target])

    def exponent(shifts: Complexes, log_p: float) -> Complexes:
        rows = _near(lattice, *ends, time, log_p)
        found = green(lattice.part(rows), ends[0] - rows.start, ends[1] - rows.start, shifts)
        return np.asarray(found.log[0] + shifts * time)

    # The saddle may lie left of 0 if all rows that can matter leak.
    pole = -_slowest_decay(lattice, _near(lattice, *ends, time, -math.inf))
    ladder = pole + 2.0 ** np.arange(1, 33) / time
    for _ in range(6):  # zoom in until neighbouring rungs lie within the saddle's width
        heights = np.nan_to_num(exponent(ladder.astype(complex), _ORDINARY).real, nan=np.inf)
        best = int(heights.argmin())
        near = slice(first := min(max(best - 1, 0), ladder.size - 3), first + 3)
        slopes = np.diff(heights[near]) / np.diff(ladder[near])
        curvature = 2 * (slopes[1] - slopes[0]) / np.ptp(ladder[near])
        if not curvature * np.ptp(ladder[near]) ** 2 > 8:
            break
        ladder = np.linspace(ladder[near][0], ladder[near][-1], 32)
    best = int(np.flatnonzero(heights <= heights[best] + 2)[-1])  # well clear of the poles
    saddle, height = ladder[best], heights[best]
    width = min(saddle - pole, 3 / math.sqrt(curvature) if curvature > 0 else math.inf)
    # A hyperbola whose arms lean 27 degrees to the left, which no drift can make grow.
    v = 0.04 * np.arange(112)
    shifts = saddle + width * (1j * np.sinh(v) - 0.5 * (np.cosh(v) - 1))
    weights = 0.04 / math.pi * (np.cosh(v) + 0.5j * np.sinh(v)) * np.where(v > 0, 1.0, 0.5)
    scale = height + math.log(width)
    if not math.isfinite(scale):
        return bound, False
    terms = weights * np.exp(exponent(shifts, scale - 20) - height)
    (value,), (error,) = _two_rules(terms[None])
    if error <= ACCURACY * value:
        return scale + math.log(value), True
    return float(np.fmin(bound, scale + np.log(abs(value) + error))), False


def _marched(
    lattice: Lattice, source: int, target: int, time: float, bound: float
) -> tuple[float, bool]:
    steps, upper = 2, bound
    while True:
        allowed = 1.2 * upper - 20
        rows = _near(lattice, np.array([source]), np.array([target]), time, allowed)
        if steps * (rows.stop - rows.start) > _MAX_ROW_STEPS:
            raise AccuracyError(
                f"the step from {source} to {target} is too unlikely to compute (log P is below "
                f"{upper:.3g}): try parameters nearer to the data"
            )
        stepping, ends = Stepping.of(lattice.part(rows), time / steps, even=True), []
        for side in (UPPER, LOWER):
            logs = np.where(np.arange(rows.start, rows.stop) == source, 0.0, -np.inf)
            stepping.advance(logs, time, steps, side)
            ends.append(float(logs[target - rows.start]))
        if ends[0] - ends[1] <= 2 * ACCURACY + 1e-10 * steps and ends[1] > allowed:
            return sum(ends) / 2, True
        upper = min(upper, max(ends[0], 3 * allowed))
        steps = max(2 * steps, min(int(-upper / 20), 8 * steps))
