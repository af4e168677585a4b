"""Single runs, over the exact mean and a band of one standard deviation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import drawable
from nvmwf.core.plotting.frame import finished, frame
from nvmwf.core.plotting.page import Page, Panel
from nvmwf.core.plotting.style import PALETTE, Legend, Style
from nvmwf.core.support.arrays import Columns, Floats, landmarks, select_rows

_RUN: Style = {"color": PALETTE[0], "linewidth": 0.55, "zorder": 2, "gid": "runs"}
_MEAN: Style = {"color": "black", "linewidth": 1.2, "zorder": 3, "gid": "exact"}
_BAND: Style = {"color": "black", "alpha": 0.12, "linewidth": 0, "zorder": 1, "gid": "exact"}
_BAND_POINTS = 2000  # Matplotlib thins out a line, but not the edge of an area


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
    """Draw single runs.

    Each table has `t`, `paths` with a row for each run, and perhaps the exact moments.
    """
    first = tables[page.panels[0]["name"]]
    label = f"{len(first['paths'])} of {page.runs} runs ({', '.join(page.methods)})"
    legend: Legend = {label.removesuffix(" ()"): page.of_all_sets(_RUN)}
    if "exact_mean" in first:
        legend |= {"exact mean": _MEAN, "± standard deviation": _BAND | {"linewidth": 7}}
    figure, stacks = frame(page, legend)
    for group, (axes,) in zip(page.groups, stacks, strict=True):
        sets = [_curves(page, panel, tables[panel["name"]]) for panel in group]
        runs = [curve for curves in sets for curve in _runs(curves)]
        suits_linear = page.linear or any(run.min(initial=0) < 0 for run in runs)
        # The band's lower edge would stretch a logarithmic axis.
        names = ["exact_mean", "high", *["low"] * page.is_linear("y", suits_linear)]
        exact = [curves[name] for curves in sets for name in names if name in curves]
        page.scale(axes, "x", page.linear, sets[0]["t"], pad=0.02)
        page.scale(axes, "y", suits_linear, *runs, *exact)
        for panel, curves in zip(group, sets, strict=True):
            _draw_set(page, axes, panel, curves)
        axes.set(xlabel=page.label("t"), ylabel=page.observable)
    return finished(page, figure)


def _curves(page: Page, panel: Panel, table: Columns) -> Columns:
    """Return a set's curves at the times that the axis has."""
    curves = {"t": table["t"]}
    if "exact_mean" in table:
        mean, spread = table["exact_mean"], np.sqrt(table["exact_variance"])
        bounds = {"x": (0, 1), "y": (0, np.inf)}.get(labels.observable(panel), (-np.inf, np.inf))
        low, high = np.clip([mean - spread, mean + spread], *bounds)
        curves |= {"exact_mean": mean, "low": low, "high": high}
    curves |= {f"run_{run}": path for run, path in enumerate(table["paths"])}
    page.record(panel, curves)
    return select_rows(curves, (table["t"] > 0) | page.is_linear("x", page.linear))


def _runs(curves: Columns) -> list[Floats]:
    return [curve for name, curve in curves.items() if name.startswith("run_")]


def _draw_set(page: Page, axes: Axes, panel: Panel, curves: Columns) -> None:
    t = curves["t"]
    for index, path in enumerate(_runs(curves)):
        style = page.of_set(panel, _RUN | {"color": PALETTE[index % len(PALETTE)]})
        axes.plot(t, path, marker="." * (t.size == 1), label=f"run {index}", **style)
    if "exact_mean" in curves:
        mean = drawable(curves["exact_mean"], axes.get_yscale() == "linear")
        axes.plot(t, mean, **page.of_set(panel, _MEAN))
        some = np.isin(t, landmarks(t, _BAND_POINTS))
        low, high = (curves[edge][some].clip(axes.get_ylim()[0]) for edge in ("low", "high"))
        axes.fill_between(t[some], low, high, **page.of_set(panel, _BAND))
