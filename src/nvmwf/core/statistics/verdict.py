"""Judge the paper's claim for one parameter set: variance ~ t^gamma at intermediate times."""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.formulas.claim import Claim
from nvmwf.core.statistics.exponents import (
    MIN_DECADES,
    MIN_POINTS,
    ExponentFit,
    fit_points,
    fitted_slope,
    local_slope,
)
from nvmwf.core.support.arrays import Floats

MARGIN = 0.1  # an exponent agrees with the paper's if it is within this share of it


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
