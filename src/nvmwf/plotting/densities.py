"""Densities of the observable at several times, a panel for each parameter set."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogitLocator, NullLocator

from nvmwf.plotting import labels
from nvmwf.plotting.page import (
    APPROXIMATE,
    PALETTE,
    STATIONARY,
    Legend,
    Page,
    drawable,
    frame,
    log_axis,
)
from nvmwf.support.arrays import Columns

_FORMULA = APPROXIMATE | {"linewidth": 0.7}
_EXACT = {"linewidth": 2.2, "alpha": 0.45, "zorder": 1}


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
    times = np.unique(tables[page.panels[0]["name"]]["t"])
    symbol = labels.observable(page.panels[0])
    legend: Legend = {
        page.sampled_label: page.circles | {"color": "0.3"},
        "exact": _EXACT | {"color": "0.3"},
    }
    for label, column, line in (
        ("Eq. (13)", "approx_density", _FORMULA),
        ("stationary", "stationary_density", STATIONARY),
    ):
        if any(np.isfinite(tables[panel["name"]][column]).any() for panel in page.panels):
            legend[label] = line
    for time, color in zip(times, PALETTE, strict=False):
        legend[f"$t = {labels.number(float(time), 2)}$"] = {"color": color, "linewidth": 4}
    headings = [
        page.heading(panel)
        + "\nEq. (13) does not apply" * bool(np.isnan(tables[panel["name"]]["approx_density"][0]))
        for panel in page.panels
    ]
    figure, stacks = frame(page, headings, labels.shared_parameters(page.panels), legend)

    for panel, (axes,) in zip(page.panels, stacks, strict=True):
        table = tables[panel["name"]]
        centre = (table["left"] + table["right"]) / 2
        probability = table["exact_density"] * (table["right"] - table["left"])
        # The wide bins that catch the far tails are shown only if they hold something.
        occupied = (probability > 3e-5) | (table["count"] > 0)
        log_axis(axes, "y", table["sampled_density"], table["exact_density"][occupied])
        log_axis(axes, "x", centre[occupied])
        if symbol == "x" and centre[occupied].max() > 0.99:
            axes.set_xlim(centre[occupied].min() / 2, (1 + centre[occupied].max()) / 2)
            axes.set_xscale("logit", one_half="0.5")
            axes.xaxis.set(major_locator=LogitLocator(nbins=3), minor_locator=NullLocator())
        for time, color in zip(times, PALETTE, strict=False):
            rows = occupied & (table["t"] == time)
            for column, style in (
                ("sampled", page.circles | {"color": color}),
                ("exact", _EXACT | {"color": color}),
                ("approx", _FORMULA | {"color": color}),
            ):
                axes.plot(centre[rows], drawable(table[f"{column}_density"][rows]), **style)
        order = np.argsort(centre)
        axes.plot(centre[order], drawable(table["stationary_density"][order]), **STATIONARY)
        axes.set(xlabel=f"${symbol}$", ylabel=f"$P({symbol}, t)$")
    return figure
