"""Join a figure's simulated, approximate and exact tables, and judge each set."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.arrays import Columns, Floats
from nvmwf.exponents import ExponentFit, fit_points
from nvmwf.parameter_set import ParameterSet
from nvmwf.storage import read_metadata, read_sets
from nvmwf.theory.claim import claim_for
from nvmwf.verdict import judge, regime


def read_curves(results: Path, slug: str) -> dict[str, Columns]:
    """Return, for each set, the columns of its moments, analytic and exact tables."""
    moments, analytic, exact = (
        read_sets(results / folder / f"{slug}.parquet")
        for folder in ("moments", "analytic", "exact")
    )
    return {name: moments[name] | analytic[name] | exact[name] for name in moments}


def judge_sets(results: Path, slug: str, sets: dict[str, Columns]) -> dict[str, dict[str, Any]]:
    """Return the summary's row for each set of `read_curves`; NaN marks what does not apply."""
    fits = read_sets(results / "exponents" / f"{slug}.parquet")
    metadata = read_metadata(results / "moments" / f"{slug}.parquet")
    rows = {}
    for name, curves in sets.items():
        stored = metadata["parameters"][name]
        values = ParameterSet(**{key: stored[key] for key in ParameterSet.__dataclass_fields__})
        fit = ExponentFit(*(float(fits[name][field][0]) for field in ExponentFit._fields))
        rows[name] = {"method": metadata["method"][name], **_judged(values, curves, fit)}
    return rows


def _judged(values: ParameterSet, curves: Columns, fit: ExponentFit) -> dict[str, Any]:
    times, exact = curves["t"], curves["exact_variance"]
    claim = claim_for(values.model, values.start, values.alpha)
    judgement = judge(claim, times, exact, None if math.isnan(fit.gamma) else fit)
    inside = fit_points(times, claim.window) if claim else None
    fitted = [math.nan] if inside is None else times[inside]
    error = [math.nan] if inside is None else curves["approx_variance"][inside] / exact[inside] - 1
    runs = int(curves["runs"][0])
    mean_se = np.sqrt(exact / runs)
    variance_se = exact * np.sqrt((curves["kurtosis"] - (runs - 3) / (runs - 1)) / runs)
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
        "approximation_error": float(np.abs(error).max()),
        "mean_distance": _distance(curves["mean"] - curves["exact_mean"], mean_se),
        "variance_distance": _distance(curves["variance"] - exact, variance_se),
        "verdict": judgement.verdict,
        "note": str(curves["note"][0]),
    }


def _distance(difference: Floats, standard_error: Floats) -> float:
    """Return the largest difference in standard errors, over the times above 0."""
    spread = standard_error > 0
    ratios = np.abs(difference[spread]) / standard_error[spread]
    return float(ratios.max()) if ratios.size else math.nan
