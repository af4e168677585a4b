"""The public functions of first passage. The exact law itself is in core/exact/passage.py."""

import warnings
from dataclasses import replace

import pandas as pd

from nvmwf.core.exact.cut_ends import warn_of_cut_ends
from nvmwf.core.exact.passage import FirstPassage
from nvmwf.core.exact.passage_in_time.law import passage_of
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.core.lattices.table import checked_thresholds
from nvmwf.core.models.base import Model, checked_start
from nvmwf.core.simulation.api import sample_table
from nvmwf.core.simulation.choice import DEFAULT_MAX_HOURS
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import Seed
from nvmwf.core.support import checks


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
) -> pd.DataFrame:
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
