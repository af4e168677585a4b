"""Time-averaged against ensemble displacement, above the ergodicity-breaking parameter."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import drawable, error_bars, scale_axis
from nvmwf.core.plotting.frame import finished, frame
from nvmwf.core.plotting.page import Page, Panel
from nvmwf.core.plotting.style import APPROXIMATE, EXACT, STATIONARY, Legend, Style
from nvmwf.core.support.arrays import Columns
from nvmwf.core.support.text import no_error_note

_SINGLE: Style = {"color": "0.7", "linewidth": 0.4, "zorder": 1, "gid": "runs"}
_PREDICTED: Style = STATIONARY | {"gid": "approximation"}
_COLUMNS = (
    *("lag", "msd", "msd_se", "exact_msd", "ensemble_msd", "exact_ensemble_msd"),
    *("eb", "eb_low", "eb_high"),
)


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
    """Draw the time averages.

    Each table also has `single`, with a row for each of the first runs.
    """
    curves = _curves(page)
    single = _SINGLE | {"alpha": 0.25} if page.overlay else _SINGLE
    legend: Legend = ({"single runs": single} if page.runs else {}) | dict(curves.values())
    legend = {label: page.of_all_sets(style) for label, style in legend.items()}
    if page.runs and any(panel["breaking"] for panel in page.panels):
        legend[r"EB $= 2 / (3 \varepsilon_1)$"] = _PREDICTED
    rows, notes = 2 if page.runs else 1, []
    for group in page.groups:
        notes += [page.notes(group, lambda panel: _notes(tables[panel["name"]]))] * rows
    figure, stacks = frame(page, legend, notes, rows_each=rows)
    for group, (upper, *lower) in zip(page.groups, stacks, strict=True):
        sets = [tables[panel["name"]] for panel in group]
        page.scale(upper, "y", False, *(x[column] for x in sets for column in ("single", *curves)))
        for axes in (upper, *lower):
            page.scale(axes, "x", False, sets[0]["lag"], pad=0.03)
            axes.set_xlabel(r"lag $\Delta$")
        for panel, table in zip(group, sets, strict=True):
            _record(page, panel, table)
            lag = table["lag"]
            upper.plot(lag, drawable(table["single"]).T, **page.of_set(panel, single))
            for column, (_, style) in curves.items():
                upper.plot(lag, drawable(table[column]), **page.of_set(panel, style))
            circles = page.of_set(panel, page.circles)
            error_bars(upper, lag, drawable(table["msd"]), table["msd_se"], circles)
        upper.set_ylabel(f"MSD of {page.observable}")
        for axes in lower:
            _breaking(page, axes, group, sets)
    return finished(page, figure)


def _notes(table: Columns) -> list[str]:
    lacks_errors = bool(np.isfinite(table["msd"][0]) and np.isnan(table["msd_se"][0]))
    return [labels.STILL] * (not table["msd"].any()) + [no_error_note("average")] * lacks_errors


def _curves(page: Page) -> dict[str, tuple[str, Style]]:
    """Return the label and the style of each column of the upper plot."""
    ensemble = page.circles | {"marker": "s", "color": "black"}
    exact_ensemble = APPROXIMATE | {"linewidth": 0.7, "gid": "exact"}
    if page.overlay:  # which needs the colours and the markers for its sets
        ensemble = page.circles | {"markerfacecolor": None}
        exact_ensemble |= {"linestyle": "--"}
    curves = {
        "msd": (page.sampled_label.replace("simulation", "time average"), page.circles),
        "exact_msd": ("time average, exact", EXACT),
        "ensemble_msd": ("ensemble", ensemble),
        "exact_ensemble_msd": ("ensemble, exact", exact_ensemble),
    }
    return {name: curve for name, curve in curves.items() if page.runs or name.startswith("exact")}


def _record(page: Page, panel: Panel, table: Columns) -> None:
    runs = {f"run_{run}": curve for run, curve in enumerate(table["single"])}
    predicted = {"predicted_eb": panel["breaking"] or np.nan}
    page.record(panel, {name: table[name] for name in _COLUMNS} | predicted | runs)


def _breaking(page: Page, axes: Axes, group: list[Panel], sets: list[Columns]) -> None:
    predicted = [panel["breaking"] or np.nan for panel in group]
    scale_axis(
        axes, "y", True, *(table[x] for table in sets for x in ("eb", "eb_high")), 0, predicted
    )
    for panel, table in zip(group, sets, strict=True):
        lag = table["lag"]
        axes.fill_between(lag, table["eb_low"], table["eb_high"], **page.of_set(panel, page.band))
        axes.plot(lag, table["eb"], **page.of_set(panel, page.circles))
        if panel["breaking"]:
            axes.axhline(panel["breaking"], **page.of_set(panel, _PREDICTED))
    axes.set_ylabel("EB, with 95% interval")
