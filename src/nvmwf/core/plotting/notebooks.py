"""The workflow's figures, for scripts and notebooks."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from nvmwf.core.exact.reference import finite_stationary_moments
from nvmwf.core.exact.solution import warn_of_cut_ends
from nvmwf.core.formulas.approximation import analytic_curves
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.voter import paper_model
from nvmwf.core.plotting.axes import DEFAULT_STYLE, rc_params
from nvmwf.core.plotting.mean_and_variance import draw
from nvmwf.core.plotting.page import Page
from nvmwf.core.simulation.request import Parameters, Request
from nvmwf.core.statistics.exponents import constant_columns
from nvmwf.core.statistics.moments import moments_of_paths
from nvmwf.core.support.arrays import Floats, stack_rows

_SAMPLED = ("mean", "variance", "mean_se", "variance_se")


def plot_moments(
    model: Model,
    start: Start,
    times: ArrayLike,
    paths: pd.DataFrame | None = None,
    alpha: float | None = None,
    *,
    observable: str | None = None,
    axes: Sequence[Axes] | None = None,
) -> Figure:
    """Draw the exact mean and variance, the paper's curves, and the moments of runs.

    The axes are linear if the times are evenly spaced, and logarithmic otherwise.

    Parameters
    ----------
    model, start, alpha, observable
        As for `exact_moments`.
    times
        Rising times.
    paths
        Runs at those times, as from `simulate`; or None.
    axes
        Two axes of your own, for the mean and the variance. They keep their fonts and what they
        already show, and the curves have labels for their `legend()`.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and has `savefig`.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> figure = nvmwf.plot_moments(model, 10, np.geomspace(1e-4, 1, 30), alpha=2)
    >>> figure.savefig("pdf")
    """
    given_axes = checked_axes("axes", axes, 2)
    request = Request.checked(model, start, times, alpha, observable=observable)
    t, start, observed = request.times, request.start, request.observable
    solution, source = request.dynamics.moments(observed)
    warn_of_cut_ends(model, start, t)
    curves: dict[str, Any] = dict.fromkeys(_SAMPLED, np.nan)
    curves |= analytic_curves(model, start, t, observed)
    curves |= {"exact_mean": solution.mean, "exact_variance": solution.variance, "source": source}
    curves |= constant_columns(finite_stationary_moments(model, observed), solution.zero_errors)
    panel: dict[str, Any] = {"agents": model.agents, "start": start, "alpha": observed.alpha}
    if given_axes and (earlier := sum(x.get_label() == "exact" for x in given_axes[0].lines)):
        panel["overlaid"] = earlier  # so a second model gets a colour of its own
    panel |= model.parameters if paper_model(model) else {"parameters": model.parameters}
    if not observed.in_paper:
        panel["observable"] = observable
    runs = 0
    if paths is not None:
        if isinstance(paths, pd.DataFrame):  # anything else is refused in the next line
            paths = paths.copy(deep=False)
            paths.attrs["parameters"] = Parameters(model, start)
        sampled = moments_of_paths(paths, alpha, observable)
        if len(sampled) != t.size or not np.allclose(sampled["t"], t, rtol=1e-12, atol=0):
            raise ValueError("paths must be observed at `times`: pass the times of the simulation")
        curves |= {column: sampled[column].to_numpy() for column in _SAMPLED}
        runs, panel["method"] = int(sampled["runs"].iloc[0]), paths.attrs.get("method", "")
    return draw_one_set(draw, panel, runs, t, stack_rows([curves]), given_axes)


def checked_axes(argument: str, given: object, count: int) -> list[Axes]:
    """Return the user's axes as a list, which is empty if there are none."""
    if given is None:
        return []
    axes = [*np.ravel(np.array(given, dtype=object))]
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        example = "matplotlib.pyplot.subplots(" + "2" * (count > 1) + ")"
        raise ValueError(f"{argument} must be {count} of Matplotlib's axes, as from {example}")
    return axes


def draw_one_set(
    draw: Any, panel: dict[str, Any], runs: int, times: Floats, table: Any, axes: Sequence[Axes]
) -> Figure:
    steps = np.diff(times)
    linear = bool(times[-1] == 0 or (steps.size > 1 and np.allclose(steps, steps[0], 1e-6, 0)))
    panels = [{"name": "", "swept": {}, "method": ""} | panel]
    page = Page("", panels, DEFAULT_STYLE, runs, linear=linear, axes=axes)
    with matplotlib.rc_context({} if axes else rc_params(DEFAULT_STYLE)):
        figure: Figure = draw(page, {"": table})
    return figure
