"""The time-averaged squared displacement of runs, and its exact mean.

At lag D over a duration T it is E_i (v(D) - v(i))^2, averaged over the time that a run spends
in each row i up to T - D. That takes two inversions, one in D and one in T - D. Each is checked
on the whole sum over i.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from nvmwf.analyses.trajectories.spectrum import Curve, converged, curve_table, even_step
from nvmwf.core.exact.contours import (
    CheckedContour,
    Inverse,
    accepted_error,
    narrow_until_accepted,
)
from nvmwf.core.exact.reference import (
    constant_moments,
)
from nvmwf.core.exact.resolvent import eliminate, reachable, solve, transforms
from nvmwf.core.exact.solution import observable_of, warn_of_cut_ends
from nvmwf.core.lattices import Lattice
from nvmwf.core.models.base import STATIONARY, Model, Start, checked_model, checked_start
from nvmwf.core.models.observable import Observable
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.exponents import Resampled
from nvmwf.core.statistics.moments import (
    RunningMoments,
    along_paths_hold,
    observed_grid,
)
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import OFFSET, Floats, Frame, Ints, as_frame
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.simd import (
    WIDTH,
    add,
    copy,
    divide,
    fill,
    flush,
    in_groups,
    joined,
    load,
    multiply,
    plus,
    scale,
    split_empty,
    store,
    two_sums,
)

_EVERY_STATE = 50_000  # for a time average, which takes a solve for each lag
_CANCELLED = 1e-5  # of a path's energy, below which a sum of squares is not taken from the FFT
_LAGS = 40
_SINGLE_RUNS = 20
_GROUP = 16  # nodes that are swept together; each takes 32 bytes for every row
# Relative errors. One in between is stated with the result.
_ACCEPTED_AVERAGE, _REFUSED = 1e-8, 1e-6
_GROWTHS = 8.0, 8.0  # a displacement may rise steeply, and cannot fall as a moment does
_NEGLIGIBLE = 1e-60  # the chance of the rows left out, whose squared values may be huge
_ZERO = 1e-200  # a smaller mean comes from `OFFSET` alone


def mean_time_average(
    lattice: Lattice, values: Floats, lags: Floats, duration: float
) -> tuple[Floats, float]:
    """Return the mean at each lag, and the largest estimated relative error."""
    initial, rows = lattice.initial(), slice(0, lattice.size)
    if not lattice.stationary:
        origin = slice(lattice.start, lattice.start + 1)
        rows = reachable(lattice, origin, duration, math.log(_NEGLIGIBLE))
    part, initial, values = lattice.part(rows), initial[rows], values[rows]
    rising, places = np.unique(lags, return_inverse=True)
    means = np.zeros(rising.size)

    def attempt(window: Ints, opening: float) -> tuple[Floats, Floats]:
        found = [_at_lag(part, initial, values, lag, duration, opening) for lag in rising[window]]
        means[window], error, least = np.hstack(found)
        size = np.abs(means[window]) + _ZERO
        return error / size, least / size

    accepted = max(_ACCEPTED_AVERAGE, accepted_error(part.size))
    worst = float(narrow_until_accepted("time average", rising, attempt, accepted).max())
    if worst > max(accepted, _REFUSED):
        raise AccuracyError(
            "the drift is too strong for a time average, or rare runs carry too much of it: "
            "lower the epsilons or the duration, or start from the stationary law"
        )
    return (means * (means > _ZERO))[places], max(worst, 1e-14)


def _at_lag(
    lattice: Lattice, initial: Floats, values: Floats, lag: float, duration: float, opening: float
) -> Inverse:
    rest = duration - lag
    if lattice.stationary or not rest:
        return _displacement(lattice, initial, values, lag, opening)[0]
    contour = CheckedContour(np.array([rest]), opening, lattice.size, _GROWTHS)
    weights = contour.fine.factors(rest) / (contour.fine.nodes * rest)
    occupation = solve(lattice, initial + OFFSET, contour.fine.nodes, weights)[0]
    in_lag, squares = _displacement(lattice, occupation, values, lag, opening)
    averaged = transforms(lattice, squares, 0.0, contour.nodes).moments[:, 0] / contour.nodes
    in_rest = contour.invert(np.asarray(averaged / rest))
    error = in_lag.error + in_rest.error + np.abs(in_lag.value - in_rest.value)
    return Inverse(in_lag.value, error, in_lag.least_error + in_rest.least_error)


def _displacement(
    lattice: Lattice, occupation: Floats, values: Floats, lag: float, opening: float
) -> tuple[Inverse, Floats]:
    """Return the mean squared displacement from the law `occupation`, and that from each row."""
    contour = CheckedContour(np.array([lag]), opening, lattice.size, _GROWTHS)
    nodes = np.resize(contour.nodes, contour.nodes.size + -contour.nodes.size % _GROUP)
    factors = np.pad(contour.fine.factors(lag)[0], (0, nodes.size - contour.fine.nodes.size))
    kept, sums = split_empty(lattice.size, 2, _GROUP), split_empty(6, _GROUP)
    squares, parts = np.zeros(lattice.size), []
    for s, factor in zip(in_groups(nodes, _GROUP), in_groups(factors, _GROUP), strict=True):
        _add_squares(lattice.up, lattice.down, values, occupation, s, factor, kept, sums, squares)
        parts.append(joined(sums[5]))
    return contour.invert(np.concatenate(parts)[: contour.nodes.size]), squares


@Compiled
def _add_squares(
    up: Floats,
    down: Floats,
    values: Floats,
    occupation: Floats,
    shifts: Floats,
    factors: Floats,
    kept: Floats,
    sums: Floats,
    total: Floats,
) -> None:
    """Add Re sum factor * sum_j G(i, j) (v(j) - v(i))^2 to each row i of `total`.

    The last of the `sums` gets the inner sum at each s, averaged over i by the `occupation`.
    From each end, A_n(i) = sum of (v(j) - v(i))^n G(i, j) / G(i, i) over the rows behind i. With
    r = d(i + 1) / (b(i) + s + L(i)) and g = v(i) - v(i + 1), nothing cancels in

        A_0' = r (A_0 + 1),  A_1' = r (A_1 + g (A_0 + 1)),  A_2' = r (A_2 + 2 g A_1 + g^2 (A_0 + 1))

    L and A_2 from below are `kept` for each row, until the sweep from above arrives there.
    """
    loss, zeroth, first, second, squares = sums[0], sums[1], sums[2], sums[3], sums[4]
    mean = sums[5]
    fill(mean, 0.0)
    for step in (1, -1):
        onward, back = (up, down) if step > 0 else (down, up)
        row = 0 if step > 0 else up.size - 1
        for moment in range(4):
            fill(sums[moment], 0.0 if moment else back[row])
        while True:
            if step > 0:
                copy(loss, kept[row, 0])
                copy(second, kept[row, 1])
            else:
                for n in range(0, _GROUP, WIDTH):
                    losses = add(load(loss, n), load(kept[row, 0], n))
                    both = add(load(second, n), load(kept[row, 1], n))
                    of_row = multiply(both, divide(1.0, add(load(shifts, n), losses)))
                    store(squares, n, of_row)
                    if occupation[row] != 0:  # or its square may have overflowed
                        store(mean, n, add(load(mean, n), scale(of_row, occupation[row])))
                even, odd = two_sums(squares, factors)
                total[row] += even + odd
            if not 0 <= row + step < up.size:
                break
            leave, enter, gap = onward[row], back[row + step], values[row] - values[row + step]
            for n in range(0, _GROUP, WIDTH):
                ratio, beyond = eliminate(load(shifts, n), load(loss, n), leave, enter)
                weight, before = plus(load(zeroth, n), 1.0), load(first, n)
                moved = add(before, scale(weight, gap))
                square = add(load(second, n), scale(add(before, moved), gap))
                store(loss, n, beyond)
                store(zeroth, n, flush(multiply(ratio, weight)))
                store(first, n, multiply(ratio, moved))
                store(second, n, multiply(ratio, square))
            row += step


def exact_time_averaged_msd(
    model: Model,
    start: Start,
    lags: ArrayLike,
    duration: float,
    alpha: float | None = None,
    *,
    observable: str | None = None,
) -> Frame:
    """Return the exact mean over runs of the time-averaged squared displacement.

    That is (v(t + lag) - v(t))^2, averaged over all t from 0 to `duration` - lag.

    Parameters
    ----------
    model
        Any model whose rates do not depend on t.
    start, alpha, observable
        As for `exact_moments`.
    lags
        Differences in time, up to the duration.
    duration
        The length of a run.

    Returns
    -------
    pandas.DataFrame
        Columns lag and msd. `attrs` has the estimated relative `error`, and the `source` as in
        `exact_moments`.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.exact_time_averaged_msd(model, 10, [0.01, 0.02], duration=1).round(4)
        lag     msd
    0  0.01  0.0039
    1  0.02  0.0077
    """
    start, lag = checked_start(checked_model(model), start), checks.times(lags, name="lags")
    if lag.max() > (duration := checks.positive("duration", duration)):
        raise ValueError(f"lags must be at most the duration, {duration:g}, not {lag.max():g}")
    observed = observable_of(model, alpha, observable)
    warn_of_cut_ends(model, start, np.array([duration]))
    return curve_table("lag", lag, "msd", solve_time_average(model, start, lag, duration, observed))


def time_averaged_msd(
    paths: Frame,
    lags: ArrayLike,
    alpha: float | None = None,
    *,
    observable: str | None = None,
) -> Frame:
    """Return each run's mean of (v(t + lag) - v(t))^2 over its times.

    Parameters
    ----------
    paths, alpha, observable
        As for `sample_spectrum`.
    lags
        Multiples of the step between the times.

    Returns
    -------
    pandas.DataFrame
        Columns run, lag and msd.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> times = np.linspace(0, 10, 1001)
    >>> paths = nvmwf.simulate(model, "stationary", times, 20, method="transition", seed=1)
    >>> nvmwf.time_averaged_msd(paths, [0.01, 0.1]).groupby("lag")["msd"].mean().round(3).tolist()
    [0.004, 0.03]
    """
    times, values = observed_grid(paths, alpha, observable, fewest=1)
    lag, step = checks.times(lags, name="lags"), even_step(times)
    steps = np.rint(lag / step)
    if (off := (np.abs(lag / step - steps) > 1e-6 + 1e-12 * steps) | (steps >= times.size)).any():
        raise ValueError(
            f"lags: {lag[off][0]:g} is not on the paths' grid: give multiples of {step:g} "
            f"up to {times[-1] - times[0]:g}"
        )
    averages = squared_displacements(values, steps.astype(np.int64))
    runs = np.sort(paths["run"].unique()).repeat(lag.size)
    return as_frame({"run": runs, "lag": np.tile(lag, len(values)), "msd": averages.ravel()})


def solve_time_average(
    model: Model, start: Start, lags: Floats, duration: float, observable: Observable
) -> Curve:
    def solved(lattice: Lattice) -> tuple[Floats, float]:
        return mean_time_average(lattice, lattice.values(observable), lags, duration)

    return converged(model, observable, solved, lags, start, _EVERY_STATE)


def squared_displacements(paths: Floats, steps: Ints) -> Floats:
    """Return each path's mean of (v(t + step) - v(t))^2 over t, for each of `steps`."""
    points = paths.shape[1]
    centred = paths - np.median(paths[:, :: points // 1000 + 1], axis=1, keepdims=True)
    length = fft.next_fast_len(points + int(steps.max()), real=True)
    waves = fft.rfft(centred, length)
    products = fft.irfft(waves.real**2 + waves.imag**2, length)[:, steps]
    squares = centred**2
    heads, tails = (np.cumsum(part, axis=1) for part in (squares, squares[:, ::-1]))
    sums = heads[:, points - 1 - steps] + tails[:, points - 1 - steps] - 2 * products
    sums[:, steps == 0] = 0.0
    for run, lag in zip(
        *np.nonzero((sums < _CANCELLED * heads[:, -1:]) & (steps > 0)), strict=True
    ):
        moves = paths[run, steps[lag] :] - paths[run, : -steps[lag]]
        sums[run, lag] = np.einsum("t,t", moves, moves)
    return np.asarray(sums / (points - steps))


def time_average_tables(
    request: Request, blocks: Iterable[Floats], rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the averages over all runs, up to half the duration, and the first runs' own."""
    model, start, observable, times = (
        request.model,
        request.start,
        request.observable,
        request.times,
    )
    steps = np.unique(np.geomspace(1, times.size // 2, _LAGS).round().astype(np.int64))
    lags, single = times[steps], np.empty((0, steps.size))
    averaged, ensemble, resampled = RunningMoments(), RunningMoments(), Resampled(rng)
    for count, agents in blocks:
        paths = observable(count, agents)
        of_runs = squared_displacements(paths, steps)
        averaged.add(of_runs)
        resampled.add(of_runs)
        ensemble.add((paths[:, steps] - paths[:, :1]) ** 2)
        single = np.vstack([single, of_runs[: _SINGLE_RUNS - len(single)]])
    breaking, low, high = _breaking(resampled) if averaged.runs else (math.nan,) * 3
    exact, error, source = solve_time_average(model, start, lags, float(times[-1]), observable)
    if start == STATIONARY:
        exact_ensemble = exact
    else:
        solution, _ = constant_moments(model, start, lags, observable)
        exact_ensemble = solution.variance + (solution.mean - observable(start, model.agents)) ** 2
    table = {
        "lag": lags,
        "msd": averaged.columns(lags.size)["mean"],
        "msd_se": averaged.columns(lags.size)["mean_se"],
        "exact_msd": exact,
        "ensemble_msd": ensemble.columns(lags.size)["mean"],
        "exact_ensemble_msd": exact_ensemble,
        "eb": breaking,
        "eb_low": low,
        "eb_high": high,
        "source": source,
        "exact_error": error,
    }
    if averaged.runs and not along_paths_hold(request, averaged.runs)[1]:
        table |= dict.fromkeys(("msd_se", "eb_low", "eb_high"), math.nan)
    runs = np.arange(len(single)).repeat(lags.size)
    return table, {"run": runs, "lag": np.tile(lags, len(single)), "msd": single.ravel()}


def _breaking(resampled: Resampled) -> tuple[Any, Any, Any]:
    """Return the time average's variance over its squared mean, and its 95% interval."""
    mean, variance, _ = resampled.moments()
    breaking = np.divide(np.maximum(variance, 0), mean**2, out=np.zeros_like(mean), where=mean > 0)
    breaking[:, mean[0] == 0] = math.nan  # no run moves
    low, high = np.quantile(breaking[1:], [0.025, 0.975], axis=0)
    return breaking[0], low, high
