"""Two plain drawings: a table's columns against its first, and the bias of downscaling.

The first serves an analysis that has no drawing of its own.
"""

import itertools

from matplotlib.figure import Figure

from nvmwf.core.plotting.axes import PALETTE, Legend, scale_axis
from nvmwf.core.plotting.page import Page, finished, frame
from nvmwf.core.support.arrays import Columns

_DASHES = ("-", "--", ":", "-.")

_STYLES: Legend = {
    "variance": {"linewidth": 1.1, "linestyle": "-"},
    "mean": {"linewidth": 0.9, "linestyle": "--"},
}


def draw_columns(page: Page, tables: dict[str, Columns]) -> Figure:
    first = tables[page.panels[0]["name"]]
    across, *names = (name for name, column in first.items() if column.dtype.kind in "fi")
    legend: Legend = {
        name: page.of_all_sets({"color": color, "linewidth": 1.0, "linestyle": dashes})
        for name, color, dashes in zip(names, itertools.cycle(PALETTE), itertools.cycle(_DASHES))
    }
    figure, stacks = frame(page, legend)
    for group, (axes,) in zip(page.groups, stacks, strict=True):
        shown = [tables[panel["name"]] for panel in group]
        for panel, table in zip(group, shown, strict=True):
            page.record(panel, {name: table[name] for name in (across, *names)})
            for name, style in legend.items():
                axes.plot(table[across], table[name], **page.of_set(panel, style))
        page.scale(axes, "x", page.linear, *(table[across] for table in shown), pad=0.02)
        page.scale(axes, "y", True, *(table[name] for table in shown for name in names))
        axes.set_xlabel(page.label(across, across))
        axes.set_ylabel(page.label(names[0], names[0]) if len(names) == 1 else "")
    return finished(page, figure)


def draw_bias(page: Page, tables: dict[str, dict[str, Columns]]) -> Figure:
    legend = {moment: style | {"color": "black"} for moment, style in _STYLES.items()}
    figure, stacks = frame(page, legend, headings=[[panel["name"][:30]] for panel in page.panels])
    for panel, (axes,) in zip(page.panels, stacks, strict=True):
        axes.title.set_parse_math(False)
        axes.axhline(0, color="0.75", linewidth=0.5)
        for index, (name, swept) in enumerate(panel["sets"]):
            table = tables[panel["slug"]][name]
            later = table["t"] > 0
            drawn = {key: table[key] for key in ("figure", "t", "mean_bias", "variance_bias")}
            page.record({"name": name, "swept": swept}, drawn)
            for moment, style in _STYLES.items():
                label = ", ".join(page.assignments(swept)) if moment == "variance" else ""
                percent = 100 * table[f"{moment}_bias"][later]
                color = PALETTE[index % len(PALETTE)]
                axes.plot(table["t"][later], percent, color=color, label=label, **style)
        scale_axis(axes, "x", False, table["t"], pad=0.02)
        low, high = axes.get_ylim()
        axes.set(xlabel="$t$", ylabel="bias (%)", ylim=(min(low, -1), max(high, 1)))
        if swept and len(panel["sets"]) <= len(PALETTE):
            axes.legend(frameon=False, fontsize="small", handlelength=1, handletextpad=0.4)
    return finished(page, figure)
