"""Tell from the exact law where a sample's standard error cannot hold.

A sample of n values can be counted on to reach only the tail that has the probability 3 / n. What
lies beyond is often missing from its mean, and then from its scatter too. So the standard error
holds only if that part of the mean is at most two standard errors of the rest.
"""

import contextlib
import math
from typing import Any

import numpy as np

from nvmwf.core.exact.dynamics import dynamics_of
from nvmwf.core.lattices.table import OPEN
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.exponents import ExponentFit
from nvmwf.core.support.arrays import Bools, Floats, landmarks
from nvmwf.core.support.errors import AccuracyError

_SEEN = 3  # values that a sample is expected to have in a tail, for it to be sure of one
_MISSED = 2.0  # in standard errors
_ROUNDING = 1e-12  # of the variance p (1 - p) of an outcome that is certain
_POOLED_TIMES = 16  # whose laws stand for a whole path's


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
