"""First passage: its exact law, sampled times, and their histogram beside that law.

The law itself is solved in core/exact/passage.py.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from nvmwf.core.exact.passage import FirstPassage, TooLong
from nvmwf.core.exact.passage_in_time import passage_of
from nvmwf.core.exact.solution import warn_of_cut_ends
from nvmwf.core.lattices import DEFAULT_TOLERANCE, checked_thresholds
from nvmwf.core.models.base import Model, checked_start
from nvmwf.core.simulation.request import Request, Seed
from nvmwf.core.simulation.sampler import DEFAULT_MAX_HOURS, sample_table
from nvmwf.core.statistics.moments import RunningMoments, checked_error
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Columns, Floats, Frame
from nvmwf.core.support.checks import no_error_note

_BINS = 40
_WITHOUT_RUNS = (0.02, 10.0)  # the range of the bins then, in mean passage times
_EXACT = ("mean", "variance", "lower_probability", "upper_probability", "lower_mean", "upper_mean")

Chunks = Callable[[], Iterable[Columns]]


def first_passage(
    model: Model, start: int, lower: int | None = None, upper: int | None = None
) -> FirstPassage:
    """Return the exact law of the time until X first reaches a threshold.

    Parameters
    ----------
    model
        Any model.
    start
        X at t = 0.
    lower, upper
        States below and above the start. Give at least one.

    Returns
    -------
    FirstPassage
        Its moments, the chance of each end, and its density.

    Examples
    --------
    >>> moran = nvmwf.RateModel(100, up="x * (1 - x)", down="x * (1 - x)")
    >>> law = nvmwf.first_passage(moran, 1, lower=0, upper=100)
    >>> print(f"{law.upper_probability:.3f} {law.upper_mean:.0f}")
    0.010 9900
    """
    state = checked_start(model, start)
    law = passage_of(model, state, checked_thresholds(model.agents, state, lower, upper))
    for note in law._surprises:
        warnings.warn(note, stacklevel=2)
    return law


def sample_passages(
    model: Model,
    start: int,
    lower: int | None = None,
    upper: int | None = None,
    *,
    horizon: float,
    runs: int = 1000,
    method: str = "auto",
    seed: Seed = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_hours: float = DEFAULT_MAX_HOURS,
    progress: bool = False,
) -> Frame:
    """Sample the time until X first reaches a threshold.

    Parameters
    ----------
    model
        Any model.
    start, lower, upper
        As for `first_passage`.
    horizon
        The time at which a run is given up.
    method
        "auto", "gillespie" or "graded"; or "transition" if t is in the rates other than as a factor
        that both share.
    runs, seed, tolerance, max_hours, progress
        As for `simulate`. The tolerance holds for the moments of the passage time.

    Returns
    -------
    pandas.DataFrame
        Columns run, time, X and censored. A run that has not arrived by the horizon is censored:
        its time is the horizon, and X is where it then stood.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> options = {"horizon": 1, "runs": 2, "method": "gillespie", "seed": 1}
    >>> nvmwf.sample_passages(model, 10, upper=100, **options).round(4)
       run    time    X  censored
    0    0  0.0165  100     False
    1    1  0.0158  100     False
    """
    request = Request.checked(model, start, checks.positive("horizon", horizon), None, tolerance)
    thresholds = checked_thresholds(model.agents, request.start, lower, upper)
    request = replace(request, thresholds=thresholds)
    passages = sample_table(request, runs, method, seed, max_hours, progress)
    warn_of_cut_ends(
        model, request.start, passages["time"].to_numpy().max(keepdims=True), thresholds
    )
    return passages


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
