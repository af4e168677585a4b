"""Time-averaged against ensemble displacement, above the ergodicity-breaking parameter."""

import numpy as np
from matplotlib.figure import Figure

from nvmwf.plotting import labels
from nvmwf.plotting.axes import drawable, error_bars, log_axis, scale_axis
from nvmwf.plotting.page import APPROXIMATE, EXACT, STATIONARY, Legend, Page, Style, frame
from nvmwf.support.arrays import Columns

_SINGLE: Style = {"color": "0.7", "linewidth": 0.4, "zorder": 1}


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
    """Each table also has `single`, with a row for each of the first runs."""
    curves = {
        "msd": (page.sampled_label.replace("simulation", "time average"), page.circles),
        "exact_msd": ("time average, exact", EXACT),
        "ensemble_msd": ("ensemble", page.circles | {"marker": "s", "color": "black"}),
        "exact_ensemble_msd": ("ensemble, exact", APPROXIMATE | {"linewidth": 0.7}),
    }
    legend: Legend = {"single runs": _SINGLE} | dict(curves.values())
    if any(panel["breaking"] for panel in page.panels):
        legend[r"EB $= 2 / (3 \varepsilon_1)$"] = STATIONARY
    notes = [[labels.STILL] * (not tables[panel["name"]]["msd"].any()) for panel in page.panels]
    figure, stacks = frame(page, legend, notes, rows_each=2)
    for panel, (upper, lower) in zip(page.panels, stacks, strict=True):
        table, symbol = tables[panel["name"]], labels.observable(panel)
        lag = table["lag"]
        log_axis(upper, "y", table["single"], *(table[column] for column in curves))
        scale_axis(lower, "y", True, table["eb_high"], 0, panel["breaking"] or np.nan)
        for axes in (upper, lower):
            log_axis(axes, "x", lag, pad=0.03)
            axes.set_xlabel(r"lag $\Delta$")
        upper.plot(lag, drawable(table["single"]).T, **_SINGLE)
        for column, (_, style) in curves.items():
            upper.plot(lag, drawable(table[column]), **style)
        error_bars(upper, lag, drawable(table["msd"]), table["msd_se"], page.circles)
        upper.set_ylabel(f"MSD of ${symbol}$")
        lower.fill_between(lag, table["eb_low"], table["eb_high"], **page.band)
        lower.plot(lag, table["eb"], **page.circles)
        if panel["breaking"]:
            lower.axhline(panel["breaking"], **STATIONARY)
        lower.set_ylabel("EB, with 95% interval")
    return figure
