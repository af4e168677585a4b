"""The sampled and the exact spectrum, with the predicted slope where the exact one has it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import drawable
from nvmwf.core.plotting.frame import finished, frame
from nvmwf.core.plotting.page import Page, Panel
from nvmwf.core.plotting.style import APPROXIMATE, EXACT, STATIONARY, Legend, Style
from nvmwf.core.statistics.verdict import MARGIN, longest_stretch, slopes
from nvmwf.core.support.arrays import Columns, Floats
from nvmwf.core.support.text import no_error_note

_AS_SAMPLED: Style = EXACT | {"linewidth": 1.0}
_EXACT: Style = STATIONARY | {"gid": "exact"}
_ABOVE = 4.0  # the factor by which the slope's line is set off
_COLUMNS = ("f", "power", "power_se", "exact_power", "expected_power")


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
    shown: dict[str, Columns] = {}
    for panel in page.panels:
        table = {name: tables[panel["name"]][name] for name in _COLUMNS}
        shown[panel["name"]] = table | {"predicted_power": _predicted(table, panel["beta"])}
        page.record(panel, shown[panel["name"]])
    sampled = page.line | {"alpha": 0.5} if page.overlay else page.line
    legend: Legend = page.sampled(sampled)
    if any(np.isfinite(table["exact_power"][0]) for table in shown.values()):
        legend |= {"exact, as sampled": page.of_all_sets(_AS_SAMPLED), "exact": _EXACT}
    if any(np.isfinite(table["predicted_power"]).any() for table in shown.values()):
        legend["predicted slope"] = APPROXIMATE
    notes = [page.notes(group, lambda x: _notes(x, shown[x["name"]])) for group in page.groups]
    figure, stacks = frame(page, legend, notes)

    for group, (axes,) in zip(page.groups, stacks, strict=True):
        sets = [shown[panel["name"]] for panel in group]
        names = ("power" if page.runs else "expected_power", "exact_power", "predicted_power")
        page.scale(axes, "x", False, sets[0]["f"], pad=0.02)
        page.scale(axes, "y", False, *(table[name] for table in sets for name in names), pad=0.08)
        for panel, table in zip(group, sets, strict=True):
            _draw_set(page, axes, panel, table, sampled)
        axes.set(xlabel="$f$", ylabel=page.of_observable("$S_@(f)$", "spectrum of @"))
    return finished(page, figure)


def _predicted(table: Columns, beta: float | None) -> Floats:
    """Return a line of the slope -`beta` where the exact spectrum has it, and NaN elsewhere."""
    f = table["f"]
    agreeing = np.abs(slopes(f, table["exact_power"]) / -(beta or np.nan) - 1) <= MARGIN
    first, last = longest_stretch(f, agreeing.tolist())
    if not beta or not last >= 10**0.5 * first:
        return np.full(f.size, np.nan)
    middle = np.sqrt(first * last)
    line = _ABOVE * np.interp(middle, f, table["expected_power"]) * (f / middle) ** -beta
    return np.where((f >= first) & (f <= last), line, np.nan)


def _notes(panel: Panel, table: Columns) -> list[str]:
    beta, notes = panel["beta"], [labels.STILL] * (not table["power"].any())
    if np.isfinite(table["power"][0]) and np.isnan(table["power_se"][0]):
        notes.append(no_error_note("spectrum"))
    if beta and np.isnan(table["predicted_power"]).all():
        notes.append(f"the predicted slope of −{beta:.3g} needs a larger N or other frequencies")
    if not np.isfinite(table["exact_power"][0]):
        notes.append("no stationary fluctuations, so no exact spectrum")
    elif panel["start"] != "stationary":
        notes.append("the exact curves are for a stationary start")
    return notes


def _draw_set(page: Page, axes: Axes, panel: Panel, table: Columns, sampled: Style) -> None:
    f, power, error = table["f"], drawable(table["power"]), table["power_se"]
    axes.plot(f, power, **page.of_set(panel, sampled))
    band = page.of_set(panel, page.band)
    axes.fill_between(f, drawable(power - error), power + error, rasterized=True, **band)
    axes.plot(f, drawable(table["expected_power"]), **page.of_set(panel, _AS_SAMPLED))
    axes.plot(f, drawable(table["exact_power"]), **page.of_set(panel, _EXACT))
    if (along := np.isfinite(guide := table["predicted_power"])).any():
        axes.plot(f[along], guide[along], **page.of_set(panel, APPROXIMATE))
        middle = [np.sqrt(x[along][[0, -1]].prod()) for x in (f, guide)]
        slope = f"$f^{{-{panel['beta']:.3g}}}$"
        axes.annotate(
            slope, (middle[0], middle[1]), (2, 3), "data", "offset points", gid="approximation"
        )
