"""The summary as people read it, in summary.md and in the report."""

from collections.abc import Mapping
from typing import Any

HEADINGS = (
    "figure",
    "set",
    "method",
    "regime",
    "γ theory",
    "γ exact",
    "γ simulated",
    "decades",
    "approx. error",
    "distance",
    "verdict",
)

LEGEND = {
    "γ": "the exponent of the variance: predicted, then fitted to the exact curve and to the "
    "simulation (with its 99% interval) over a window that the parameters fix in advance.",
    "decades": "the longest stretch over which the exact variance's local slope is within 10% "
    "of the prediction.",
    "approx. error": "the largest relative error of the approximate variance in the window.",
    "distance": "the simulation's largest distance from the exact mean / variance, in the exact "
    "law's standard errors. Sampling noise alone gives about 3, more if a rare run is far out.",
    "verdict": "confirmed if the exact exponent is within 10% of the prediction and the simulated "
    "interval reaches that band; refuted if the exact exponent is not; inconclusive if only the "
    "simulation fails; no window if under 5 times or half a decade lie in the window; not "
    "applicable if the paper predicts nothing.",
}


def readable_row(row: Mapping[str, Any]) -> list[str]:
    """Round a row of summary.csv, in which an empty cell means that nothing applies."""

    def rounded(key: str, form: str) -> str:
        return "–" if row[key] == "" else format(float(row[key]), form)

    simulated = rounded("gamma_simulated", ".2f")
    if row["gamma_simulated"] != "":
        simulated += f" ({rounded('gamma_low', '.2f')} to {rounded('gamma_high', '.2f')})"
    return [
        row["figure"],
        row["set"],
        row["method"],
        row["regime"],
        rounded("gamma_theory", ".3g"),
        rounded("gamma_exact", ".3f"),
        simulated,
        rounded("decades", ".1f"),
        rounded("approximation_error", ".0%"),
        f"{rounded('mean_distance', '.1f')} / {rounded('variance_distance', '.1f')}",
        row["verdict"] + (f" ({row['note']})" if row["note"] else ""),
    ]
