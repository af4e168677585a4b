"""Sample moments with their standard errors, merged block by block.

The exact law tells where a standard error cannot hold. A sample of n values can be counted on to
reach only the tail that has the probability 3 / n. What lies beyond is often missing from its mean,
and then from its scatter too. So the standard error holds only if that part of the mean is at most
two standard errors of the rest.
"""

import contextlib
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nvmwf.core.exact.solution import dynamics_of
from nvmwf.core.formulas.power_law import claim_for
from nvmwf.core.lattices import OPEN
from nvmwf.core.models.observable import checked_observable
from nvmwf.core.simulation.request import Parameters, Request, Seed, whole_seed
from nvmwf.core.statistics.exponents import ExponentFit, RunningFit, fit_points
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Bools, Floats, Frame, Ints, as_frame, landmarks
from nvmwf.core.support.checks import AccuracyError, no_error_note

_FIT_BLOCK = 1000  # runs at a time, which bounds the memory of the bootstrap
_SAME_TIME = 1e-14  # by which NumPy's geomspace differs from one processor to another

_SEEN = 3  # values that a sample is expected to have in a tail, for it to be sure of one
_MISSED = 2.0  # in standard errors
_ROUNDING = 1e-12  # of the variance p (1 - p) of an outcome that is certain
_POOLED_TIMES = 16  # whose laws stand for a whole path's


def sample_moments(
    paths: Frame, *, alpha: float | None = None, observable: str | None = None
) -> Frame:
    """Return the mean and the variance over the runs, with their standard errors.

    Parameters
    ----------
    paths
        Runs with the columns run, t, X and N, as from `simulate`.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns t, runs, mean, mean_se, variance and variance_se. The variance is unbiased. A
        standard error is NaN, with a warning, where the runs are too few for a heavy tail.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> paths = nvmwf.simulate(model, 10, [0.001, 0.01, 0.1], method="gillespie", seed=1)
    >>> nvmwf.sample_moments(paths)[["t", "mean", "mean_se"]].round(4)
           t    mean  mean_se
    0  0.001  0.0128   0.0002
    1  0.010  0.0379   0.0007
    2  0.100  0.2164   0.0036
    """
    table = moments_of_paths(paths, alpha, observable)
    for moment in ("mean", "variance"):
        if lacking := table[f"{moment}_se"].isna().sum():
            warnings.warn(no_error_note(moment, f" at {lacking} times"), stacklevel=2)
    return table


def moments_of_paths(paths: Frame, alpha: float | None, formula: str | None) -> Frame:
    times, values = observed_grid(paths, alpha, formula)
    running = RunningMoments()
    running.add(values)
    columns = running.columns()
    if request := request_behind(paths, times, alpha, formula):
        columns = without_false_errors(columns, errors_hold(request, len(values)))
    return as_frame({"t": times, **columns})


def request_behind(
    paths: Frame, times: Floats, alpha: float | None, formula: str | None
) -> Request | None:
    """Return what was simulated, if the `paths` still tell."""
    told = paths.attrs.get("parameters")
    if not isinstance(told, Parameters) or times[0] < 0:
        return None
    return Request.checked(told.model, told.start, times, alpha, observable=formula)


def fit_exponent(
    paths: Frame,
    window: tuple[float, float],
    *,
    alpha: float | None = None,
    observable: str | None = None,
    seed: Seed = 0,
) -> ExponentFit:
    """Fit variance ~ t^gamma to runs, by least squares on logarithmic axes.

    Parameters
    ----------
    paths, alpha, observable
        As for `sample_moments`.
    window
        The first and the last time to fit.
    seed
        Of the resampling of whole runs, which gives the interval.

    Returns
    -------
    ExponentFit
        A named tuple of gamma, and the low and high end of its 99% interval. Those are NaN, with a
        warning, if the runs are too few for a heavy tail.

    Examples
    --------
    >>> model = nvmwf.VoterModel(10**6, epsilon1=3, epsilon2=4)
    >>> times = np.geomspace(1e-4, 1e-2, 9)
    >>> paths = nvmwf.simulate(model, 10, times, method="transition", seed=1)
    >>> fit = nvmwf.fit_exponent(paths, (1e-4, 1e-2), alpha=4)
    >>> print(f"{fit.gamma:.1f}")
    0.5
    """
    times, values = observed_grid(paths, alpha, observable)
    first, last = (checks.positive("window", end) for end in checks.pair("window", window))
    inside = (times >= first) & (times <= last)
    if inside.sum() < 2:
        raise ValueError(f"window {window} holds fewer than two observed times: widen it")
    running = RunningFit(times[inside], np.random.default_rng(whole_seed(seed)))
    for row in range(0, len(values), _FIT_BLOCK):
        running.add(values[row : row + _FIT_BLOCK, inside])
    if (fit := running.result()) is None:
        raise ValueError("paths: the runs are too few or too alike to resample; simulate more")
    if request := request_behind(paths, times[inside], alpha, observable):
        fit = without_false_interval(fit, errors_hold(request, len(values))[1])
    if np.isnan(fit.low):
        warnings.warn(no_error_note("exponent"), stacklevel=2)
    return fit


def observed_grid(
    paths: Frame, alpha: float | None, formula: str | None, fewest: int = 2
) -> tuple[Floats, Floats]:
    """Return the times, and the observable with a row for each run."""
    if not {"run", "t", "X", "N"} <= set(getattr(paths, "columns", ())):
        raise ValueError("paths must be a table with the columns run, t, X, N, as from simulate")
    run, t, count, agents = (checks.finite_array("paths", paths[c]) for c in ("run", "t", "X", "N"))
    (labels, row), (times, column) = map(_distinct, (run, t))
    if len(paths) < labels.size * times.size:
        distinct = np.append(True, np.diff(times) > _SAME_TIME * times[1:])
        times, column = times[distinct], (np.cumsum(distinct) - 1)[column]
    if labels.size < fewest:
        raise ValueError(f"paths must hold at least {fewest} runs: simulate more")
    cell = row * times.size + column
    if len(paths) != labels.size * times.size or np.bincount(cell).max() > 1:
        raise ValueError(
            "paths must hold each run once at each time: renumber them, or fill the gaps"
        )
    if ((count < 0) | (count > agents) | (agents < 1)).any():
        raise ValueError("paths must have 0 <= X <= N and N >= 1 in every row")
    values = np.empty((labels.size, times.size))
    parameters = paths.attrs.get("parameters", {})
    observable = checked_observable(alpha, formula, int(agents.max()), parameters)
    values[row, column] = observable(count, agents)
    return times, values


def _distinct(keys: Floats) -> tuple[Floats, Ints]:
    """Return NumPy's unique values and inverse, without sorting what is in order."""
    if not keys.size or ((rises := np.diff(keys)) < 0).any():
        return np.unique(keys, return_inverse=True)
    fresh = np.append(True, rises > 0)
    return keys[fresh], np.cumsum(fresh) - 1


def reduce_runs(
    request: Request,
    blocks: Iterable[Floats],
    rng: np.random.Generator,
    window: Sequence[float] | None,
) -> tuple[dict[str, Any], ExponentFit]:
    """Take in `blocks` of X and N. The fit is NaN without a window from the paper or the user."""
    times = request.times
    claim = claim_for(request.model, request.start, request.observable, window)
    inside = fit_points(times, claim.window) if claim else None
    moments, fit = RunningMoments(), None if inside is None else RunningFit(times[inside], rng)
    for count, agents in blocks:
        observed = request.observable(count, agents)
        moments.add(observed)
        if fit:
            fit.add(observed[:, inside])
    columns, fitted = moments.columns(times.size), ExponentFit(math.nan, math.nan, math.nan)
    if moments.runs:
        holds = errors_hold(request, moments.runs)
        columns = without_false_errors(columns, holds)
        if fit:
            fitted = without_false_interval(fit.result() or fitted, holds[1, inside])
    return {"t": times, **columns}, fitted


class RunningMoments:
    """Central sums up to the fourth, one for each time. Merging them cancels nothing."""

    def __init__(self) -> None:
        self.runs = 0

    def add(self, values: Floats) -> None:
        """Take in more runs: a row for each run, a column for each time."""
        if not self.runs:
            # Measured from the first run, runs that all agree have a variance of exactly 0.
            self._origin = values[0].copy()
            self._mean = np.zeros(values.shape[1])
            self._sums = np.zeros((3, values.shape[1]))
        deviations = values - self._origin
        mean = deviations.mean(axis=0)
        deviations -= mean
        squares = deviations**2
        sums = np.array([part.sum(axis=0) for part in (squares, squares * deviations, squares**2)])
        added = len(values)
        merged = self._mean + (mean - self._mean) * (added / (self.runs + added))
        self._sums = _recentred(self._sums, self.runs, self._mean - merged)
        self._sums += _recentred(sums, added, mean - merged)
        self._mean, self.runs = merged, self.runs + added

    def columns(self, size: int = 0) -> dict[str, Floats | Ints]:
        """Return runs, mean, mean_se, variance (unbiased) and variance_se.

        Without any run they have `size` entries, which are NaN.
        """
        if not self.runs:
            unknown = dict.fromkeys(
                ("mean", "mean_se", "variance", "variance_se"), np.full(size, np.nan)
            )
            return {"runs": np.zeros(size, np.int64), **unknown}
        n = self.runs
        variance = self._sums[0] / (n - 1)
        scatter = self._sums[2] / n - variance**2 * (n - 3) / (n - 1)
        return {
            "runs": np.full(variance.size, n),
            "mean": self._origin + self._mean,
            "mean_se": np.sqrt(variance / n),
            "variance": variance,
            "variance_se": np.sqrt(np.maximum(scatter, 0.0) / n),
        }


def _recentred(sums: Floats, count: int, offset: Floats) -> Floats:
    """Move central sums to a centre `offset` below their own mean."""
    second, third, fourth = sums
    return np.array(
        [
            second + count * offset**2,
            third + 3 * offset * second + count * offset**3,
            fourth + 4 * offset * third + 6 * offset**2 * second + count * offset**4,
        ]
    )


def without_false_errors(moments: dict[str, Any], holds: Bools) -> dict[str, Any]:
    """Take the columns of `RunningMoments`, and what `errors_hold` says of them."""
    names = ("mean_se", "variance_se")
    return moments | {
        x: np.where(ok, moments[x], np.nan) for x, ok in zip(names, holds, strict=True)
    }


def without_false_interval(fit: ExponentFit, variance_holds: Bools) -> ExponentFit:
    """Resampling the runs shares the fault of their standard error, at the times of the fit."""
    return fit if variance_holds.mean() >= 0.5 else ExponentFit(fit.gamma, math.nan, math.nan)


def errors_hold(request: Request, runs: int, moments: int = 2) -> Bools:
    """Mark the times at which the standard error holds, for the mean and each further moment."""
    some = landmarks(request.times)
    holds = np.ones((moments, some.size), bool)
    with contextlib.suppress(AccuracyError):  # the check must not cost the result
        dynamics = dynamics_of(request.model, request.start, some)
        lattice, laws = dynamics.rough_laws(request.observable, OPEN)
        values = lattice.values(request.observable)
        for index, (rows, law, _) in enumerate(laws):
            holds[:, index] = _moments_hold(values[rows], law, runs, moments)
    return holds[:, some.searchsorted(request.times)]


def along_paths_hold(request: Request, runs: int) -> tuple[bool, bool]:
    """Tell the same of a mean along the paths, and of a spectrum or a squared displacement.

    A run gives a new value whenever its noise has had time to cross the law. At high frequencies
    the power is that of its steps, which can have a heavier tail than the values.
    """
    times = request.times
    some = times[:: -(1 + times.size // _POOLED_TIMES)][::-1].copy()
    try:
        dynamics = dynamics_of(request.model, request.start, some)
        lattice, laws = dynamics.rough_laws(request.observable, OPEN)
        law = sum((each.dense(lattice.size) for each in laws), np.zeros(lattice.size)) / some.size
    except AccuracyError:
        return True, True
    step = float(np.ptp(request.dynamics.times)) / times.size
    values = lattice.values(request.observable)
    # Lamperti's coordinate, in which the noise moves a run by the root of the time.
    rates = lattice.up + lattice.down
    places = np.cumsum(np.where(rates > 0, rates, np.inf) ** -0.5)
    away = _from_median(places, law)
    renewed = step / max(2 * float(law @ away**2), step, 1e-300)
    size = runs * (1 + renewed * (times.size - 1))
    inwards = places - np.clip(away, -math.sqrt(step), math.sqrt(step))
    squared_steps = (np.interp(inwards, places, values) - values) ** 2
    of_mean, of_variance = _moments_hold(values, law, size, 2)
    return of_mean, of_variance and _mean_holds(squared_steps, law, size)[0]


def checked_error(error: float, exact_variance: float, runs: int) -> float:
    """Where only a law's variance is at hand, refuse an error of under half the true one."""
    least = 4 * runs * error**2 or _ROUNDING
    return math.nan if least < exact_variance else error


def _from_median(values: Floats, law: Floats) -> Floats:
    order = np.argsort(values, kind="stable")
    return np.asarray(values - values[order[np.cumsum(law[order]).searchsorted(0.5)]])


def _moments_hold(values: Floats, law: Floats, size: float, moments: int) -> list[bool]:
    values = _from_median(values, law)
    of_mean, typical = _mean_holds(values, law, size)
    deviations = np.abs(values - typical)
    return [of_mean, *(_mean_holds(deviations**k, law, size)[0] for k in range(2, moments + 1))]


def _mean_holds(values: Floats, law: Floats, size: float) -> tuple[bool, float]:
    """Tell it for `values` that spread around 0 or above. Also return a typical sample's mean."""
    inwards = np.argsort(-np.abs(values), kind="stable")
    reach = abs(values[inwards[np.cumsum(law[inwards]).searchsorted(min(_SEEN / size, 0.5))]])
    seen = np.clip(values, -reach, reach)
    typical = float(law @ seen)
    error = math.sqrt(law @ (seen - typical) ** 2 / size)
    return bool(abs(law @ (values - seen)) <= _MISSED * error), typical
