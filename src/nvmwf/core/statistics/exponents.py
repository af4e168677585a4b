"""The exponent of a variance: its local slope, its fit, and the verdict on the paper's claim.

The fit's interval comes from resampling whole runs.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nvmwf.core.formulas.power_law import Claim
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Columns, Floats
from nvmwf.core.support.checks import no_error_note

CONFIDENCE = 0.99
MIN_POINTS = 5
MIN_DECADES = 0.5
_RESAMPLES = 1000  # leaves five beyond each end of the interval
_MOST_POINTS = 1000  # more times are thinned out evenly in log t

MARGIN = 0.1  # an exponent agrees with the paper's if it is within this share of it


class ExponentFit(NamedTuple):
    """The fitted exponent of the variance, and its 99% confidence interval."""

    gamma: float
    low: float
    high: float


def local_slope(times: ArrayLike, values: ArrayLike) -> Floats:
    """Return d log(values) / d log(times), by differences between neighbouring points.

    Parameters
    ----------
    times
        Rising times.
    values
        A value for each time, such as the variance.

    Returns
    -------
    numpy.ndarray
        A slope for each time.

    Examples
    --------
    >>> nvmwf.local_slope([1, 2, 4], [3, 12, 48])
    array([2., 2., 2.])
    """
    t, v = checks.times(times, increasing=True), checks.finite_array("values", values)
    if v.shape != t.shape or t.size < 2:
        raise ValueError("values must hold one number for each of at least two times")
    if t[0] == 0 or (v <= 0).any():
        raise ValueError("times and values must be above 0: leave out the points that are not")
    return np.asarray(np.gradient(np.log(v), np.log(t)))


def fitted_slope(times: Floats, values: Floats) -> Floats:
    """Return the least-squares slope of log(values), along the last axis, on log(times)."""
    centred = np.log(times) - np.log(times).mean()
    return np.asarray((np.log(values) * centred).sum(axis=-1) / (centred**2).sum())


def fit_points(times: Floats, window: tuple[float, float]) -> NDArray[np.bool_] | None:
    """Mark the times inside `window`, or return None if they are too few to fit."""
    inside = (times >= window[0]) & (times <= window[1])
    kept = times[inside]
    if kept.size < MIN_POINTS or math.log10(kept[-1] / kept[0]) < MIN_DECADES:
        return None
    if kept.size > _MOST_POINTS:  # even times would otherwise leave the fit to the last decade
        targets = np.geomspace(kept[0], kept[-1], _MOST_POINTS // 5)
        inside[inside] = np.isin(kept, kept[np.searchsorted(kept[:-1], targets)])
    return inside


class Resampled:
    """A Poisson bootstrap over whole runs, in bounded memory.

    The times of one run are correlated, so it is runs that are resampled, not points.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._counts = rng, np.zeros((_RESAMPLES + 1, 1))

    def add(self, values: Floats) -> None:
        """Take in more runs: a row for each run, a column for each quantity."""
        if not self._counts[0, 0]:
            self._centre = np.median(values, axis=0)
            self._sums = np.zeros((_RESAMPLES + 1, 2 * values.shape[1]))
        deviations = values - self._centre
        weights = self._rng.poisson(1.0, (_RESAMPLES + 1, len(values))).astype(np.float64)
        weights[0] = 1.0
        self._counts += weights.sum(axis=1, keepdims=True)
        # einsum, not BLAS, whose sums change with the number of threads.
        self._sums += np.einsum("br,rt->bt", weights, np.hstack([deviations, deviations**2]))

    def moments(self) -> tuple[Floats, Floats, bool]:
        """Return means and variances, first of the sample itself, and whether all of them vary."""
        mean, square = np.hsplit(self._sums / np.maximum(self._counts, 1.0), 2)
        variance = square - mean**2
        return self._centre + mean, variance, bool((variance > 1e-12 * square).all())


class RunningFit(Resampled):
    """The variance's exponent over `times`, with its interval."""

    def __init__(self, times: Floats, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._times = times

    def result(self) -> ExponentFit | None:
        """Return the fit, or None if the runs are so few that a resample has no variance."""
        _, variance, varies = self.moments()
        if not varies:
            return None
        slopes = fitted_slope(self._times, variance)
        low, high = np.quantile(slopes[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return ExponentFit(float(slopes[0]), float(low), float(high))


class Judgement(NamedTuple):
    """The verdict, the exact curve's fitted exponent, and the decades it follows the claim."""

    verdict: str
    gamma_exact: float = math.nan
    decades: float = math.nan


def regime(gamma: float) -> str:
    """Name the kind of diffusion with this exponent of the variance."""
    if math.isnan(gamma):
        return "undefined"
    if math.isclose(gamma, 1):
        return "normal diffusion"
    if math.isclose(gamma, 2):
        return "ballistic"
    if gamma < 1:
        return "localization" if gamma < 0 else "subdiffusion"
    return "superdiffusion" if gamma < 2 else "superballistic"


def judge(
    claim: Claim | None, times: Floats, exact_variance: Floats, simulated: ExponentFit | None
) -> Judgement:
    """Apply the rule that docs/verdicts.md states."""
    if claim is None:
        return Judgement("not applicable")
    inside = fit_points(times, claim.window)
    if math.isnan(claim.gamma):
        if inside is None or not (exact_variance[inside] > 0).all():
            return Judgement("not applicable")
        return Judgement(
            "not applicable", float(fitted_slope(times[inside], exact_variance[inside]))
        )
    agreeing = np.abs(slopes(times, exact_variance) / claim.gamma - 1) <= MARGIN
    first, last = longest_stretch(times, agreeing.tolist())
    decades = math.log10(last / first)
    if inside is None:
        return Judgement("no window", decades=decades)
    gamma_exact = float(fitted_slope(times[inside], exact_variance[inside]))
    slack = MARGIN * abs(claim.gamma)
    if abs(gamma_exact - claim.gamma) > slack:
        verdict = "refuted"
    elif simulated and simulated.low - slack <= claim.gamma <= simulated.high + slack:
        verdict = "confirmed"
    else:
        verdict = "inconclusive"
    return Judgement(verdict, gamma_exact, decades)


def window_note(claim: Claim, times: Floats) -> str:
    """Say why `times` give the claim no window, and what to change."""
    first, last = claim.window
    if last < first * 10**MIN_DECADES:
        if claim.is_users_window:
            return f"the window from t = {first:g} to {last:g} is under half a decade: widen it"
        return (
            f"the start is forgotten at t = {first:.2g} and relaxation sets in at {last:.2g}, "
            "which leaves under half a decade: raise agents, or start nearer the end"
        )
    covered = min(last, times[-1]) / max(first, times[times > 0][0]) >= 10**MIN_DECADES
    inside = times[(times >= first) & (times <= last)]
    decades = math.log10(inside[-1] / inside[0]) if inside.size else 0
    return (
        f"between t = {first:.2g} and {last:.2g} lie {inside.size} observed times over "
        f"{decades:.2f} decades, and a fit needs {MIN_POINTS} over {MIN_DECADES}: "
        + ("raise times.points" if covered else "widen times to cover that range")
    )


def slopes(times: Floats, values: Floats) -> Floats:
    """Return the local slope, and NaN at the points that have no logarithm."""
    result = np.full(times.size, np.nan)
    usable = (times > 0) & (values > 0)
    if usable.sum() >= 2:
        result[usable] = local_slope(times[usable], values[usable])
    return result


def longest_stretch(points: Floats, agreeing: list[bool]) -> tuple[float, float]:
    """Return the ends of the unbroken stretch of agreeing `points` with the largest ratio."""
    longest, since = (1.0, 1.0), None
    for point, agrees in zip(points.tolist(), agreeing, strict=True):
        since = (since or point) if agrees else None
        if since and point / since > longest[1] / longest[0]:
            longest = since, point
    return longest


def compare(claim: Claim | None, curves: Columns, fit: ExponentFit) -> dict[str, Any]:
    """Return the set's row of the summary; NaN marks what does not apply."""
    times, exact = curves["t"], curves["exact_variance"]
    judgement = judge(claim, times, exact, None if math.isnan(fit.gamma) else fit)
    inside = fit_points(times, claim.window) if claim else None
    fitted = [math.nan] if inside is None else times[inside]
    error = [math.nan] if inside is None else curves["approx_variance"][inside] / exact[inside] - 1
    runs = int(curves["runs"][0])
    n = runs or math.nan
    mean_se = np.sqrt(exact / n)
    variance_se = exact * np.sqrt(np.maximum(curves["kurtosis"] - (n - 3) / (n - 1), 0) / n)
    verdict = (
        judgement.verdict if runs else judgement.verdict.replace("inconclusive", "not sampled")
    )
    notes = [window_note(claim, times) if claim and inside is None else str(curves["note"][0])]
    sampled = {"exponent": (fit.gamma, fit.low)}
    sampled |= {f"last {x}": (curves[x][-1], curves[f"{x}_se"][-1]) for x in ("mean", "variance")}
    if lacking := [x for x, (value, se) in sampled.items() if math.isnan(se) > math.isnan(value)]:
        notes.append(no_error_note(" or the ".join(lacking)))
    return {
        "runs": runs,
        "gamma_theory": claim.gamma if claim else math.nan,
        "gamma_exact": judgement.gamma_exact,
        "gamma_simulated": fit.gamma,
        "gamma_low": fit.low,
        "gamma_high": fit.high,
        "window_start": float(fitted[0]),
        "window_stop": float(fitted[-1]),
        "regime": regime(claim.gamma) if claim else "undefined",
        "decades": judgement.decades,
        "approximation_error": float(np.nan_to_num(np.abs(error).max(), nan=np.nan, posinf=np.nan)),
        "mean_distance": _distance(curves["mean"] - curves["exact_mean"], mean_se),
        "variance_distance": _distance(curves["variance"] - exact, variance_se),
        "verdict": verdict,
        "note": "; ".join(filter(None, notes)),
    }


def _distance(difference: Floats, standard_error: Floats) -> float:
    """Return the largest difference in standard errors, over the times above 0."""
    spread = standard_error > 0
    ratios = np.abs(difference[spread]) / standard_error[spread]
    return float(ratios.max()) if ratios.size else math.nan


def constant_columns(
    finite_stationary: Sequence[float] | None, zero_errors: Sequence[float]
) -> dict[str, float]:
    """Name what is known of a set's exact mean and variance beside their curves."""
    mean, variance = finite_stationary or (np.nan, np.nan)
    columns = {"finite_stationary_mean": mean, "finite_stationary_variance": variance}
    return columns | {"zero_mean_error": zero_errors[0], "zero_variance_error": zero_errors[1]}
