"""The exact law of a set's passage time, beside a histogram of the sampled ones."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nvmwf.core.exact.passage import FirstPassage, TooLong
from nvmwf.core.exact.passage_in_time.law import passage_of
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.heavy_tails import checked_error
from nvmwf.core.statistics.moments import RunningMoments
from nvmwf.core.support.arrays import Columns, Floats
from nvmwf.core.support.text import no_error_note

_BINS = 40
_WITHOUT_RUNS = (0.02, 10.0)  # the range of the bins then, in mean passage times
_EXACT = ("mean", "variance", "lower_probability", "upper_probability", "lower_mean", "upper_mean")

Chunks = Callable[[], Iterable[Columns]]


def binned_passages(request: Request, read: Chunks, runs: int) -> tuple[dict[str, Any], list[str]]:
    """Bin the chunks that `read` yields. It is called twice: the bins follow from the data.

    Return the table, and notes on the exact law. If that is too long to compute, it is NaN.
    """
    if request.start in request.thresholds:
        return _passed_at_once(request, runs), []
    law, notes = _exact_law(request)
    horizon = request.times[-1]
    earliest, latest, censored, sampled = horizon, 0.0, 0, RunningMoments()
    for chunk in read():
        arrivals = chunk["time"][~chunk["censored"]]
        earliest = arrivals[arrivals > 0].min(initial=earliest)
        latest = arrivals.max(initial=latest)
        censored += int(chunk["censored"].sum())
        sampled.add(np.column_stack([chunk["time"], chunk["X"] == request.thresholds.upper]))

    if not runs:
        typical = law.mean if law and law.mean < 1e100 else horizon
        first, last = (typical * factor for factor in _WITHOUT_RUNS)
    else:
        first = (horizon / 1000 if censored == runs else earliest) / 2
        last = horizon if censored else min(2 * latest, horizon)
    edges, counts = np.geomspace(first, last, _BINS + 1), np.zeros(_BINS, dtype=np.int64)
    for chunk in read():
        counts += np.histogram(np.maximum(chunk["time"][~chunk["censored"]], edges[0]), edges)[0]

    # Censored runs would bias both averages, so those are then left out.
    averages = (RunningMoments() if censored else sampled).columns(2)
    centres = np.sqrt(edges[:-1] * edges[1:])
    exact = {name: getattr(law, name, math.nan) for name in _EXACT}
    variances = exact["variance"], exact["upper_probability"] * (1 - exact["upper_probability"])
    errors = [
        checked_error(*each, runs) for each in zip(averages["mean_se"], variances, strict=True)
    ]
    for name, mean, error in zip(
        ("mean time", "probability"), averages["mean"], errors, strict=True
    ):
        notes = notes + [no_error_note(f"sampled {name}")] * (math.isnan(error) > math.isnan(mean))
    table = {
        "t": centres,
        "left": edges[:-1],
        "right": edges[1:],
        "count": counts,
        "sampled_density": counts / ((runs or math.nan) * np.diff(edges)),
        "exact_density": law.density(centres) if law else math.nan,
        "exact_survival": law.survival(centres) if law else math.nan,
        "mean": exact["mean"],
        "variance": exact["variance"],
        "lower_probability": exact["lower_probability"],
        "upper_probability": exact["upper_probability"],
        "source": law.source if law else "",
        "runs": runs,
        "censored": censored,
        "lower_mean": exact["lower_mean"],
        "upper_mean": exact["upper_mean"],
        **_averages(averages["mean"], errors),
    }
    return table, notes


def _exact_law(request: Request) -> tuple[FirstPassage | None, list[str]]:
    try:
        law = passage_of(request.model, request.start, request.thresholds)
        _ = law.lower_mean, law.upper_mean  # either can be too long where the mean is not
    except TooLong as error:
        return None, [str(error)]
    return law, law.notes


def _passed_at_once(request: Request, runs: int) -> dict[str, Any]:
    """Return the one row of a set that starts on a threshold."""
    upper = float(request.start == request.thresholds.upper)
    known = 1.0 if runs else math.nan
    return {
        "t": 0.0,
        "left": 0.0,
        "right": 0.0,
        "count": runs,
        "sampled_density": math.nan,
        "exact_density": math.nan,
        "exact_survival": 0.0,
        "mean": 0.0,
        "variance": 0.0,
        "lower_probability": 1 - upper,
        "upper_probability": upper,
        "source": "full chain",
        "runs": runs,
        "censored": 0,
        "lower_mean": math.nan if upper else 0.0,
        "upper_mean": 0.0 if upper else math.nan,
        **_averages(known * np.array([0.0, upper]), known * np.zeros(2)),
    }


def _averages(means: Any, errors: Any) -> dict[str, Floats]:
    return {
        "sampled_mean": means[0],
        "sampled_mean_se": errors[0],
        "sampled_upper": means[1],
        "sampled_upper_se": errors[1],
    }
