"""The drawing for an analysis without one of its own: a table's columns against its first."""

import itertools

from matplotlib.figure import Figure

from nvmwf.core.plotting.frame import finished, frame
from nvmwf.core.plotting.page import Page
from nvmwf.core.plotting.style import PALETTE, Legend
from nvmwf.core.support.arrays import Columns

_DASHES = ("-", "--", ":", "-.")


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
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
