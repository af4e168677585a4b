"""Judge one set by its simulated, approximate and exact curves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nvmwf.core.formulas.claim import Claim
from nvmwf.core.statistics.exponents import ExponentFit, fit_points
from nvmwf.core.statistics.verdict import judge, regime, window_note
from nvmwf.core.support.arrays import Columns, Floats
from nvmwf.core.support.text import no_error_note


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
