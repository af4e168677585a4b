"""The paper's layout: means above variances, a column for each parameter set."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.plotting import labels
from nvmwf.plotting.page import (
    APPROXIMATE,
    EXACT,
    STATIONARY,
    Legend,
    Page,
    drawable,
    frame,
    log_axis,
    remark,
)
from nvmwf.support.arrays import Columns


def draw(page: Page, curves: dict[str, Columns]) -> Figure:
    shown = [curves[panel["name"]] for panel in page.panels]
    symbol = labels.observable(page.panels[0])
    legend: Legend = {page.sampled_label: page.circles}
    for label, column, style in (
        ("Eq. (25)" if symbol == "x" else "Eq. (14)", "approx_mean", APPROXIMATE),
        ("stationary", "stationary_mean", STATIONARY),
        ("exact", "exact_mean", EXACT),
    ):
        if any(np.isfinite(table[column]).any() for table in shown):
            legend[label] = style
    headings = [
        "\n".join([page.heading(panel), *textwrap.wrap(str(table["note"][0]), 26)]).strip()
        for panel, table in zip(page.panels, shown, strict=True)
    ]
    figure, stacks = frame(page, headings, labels.shared_parameters(page.panels), legend, 2)
    for table, (upper, lower) in zip(shown, stacks, strict=True):
        _panel(upper, table, "mean", page.circles)
        _panel(lower, table, "variance", page.circles)
        upper.set_ylabel(rf"$\langle {symbol} \rangle$")
        lower.set_ylabel(rf"$\langle {symbol}^2 \rangle - \langle {symbol} \rangle^2$")
    return figure


def _panel(axes: Axes, table: Columns, moment: str, circles: dict[str, Any]) -> None:
    later = table["t"] > 0
    t = table["t"][later]
    sampled, approximate, exact, stationary = (
        table[prefix + moment][later] for prefix in ("", "approx_", "exact_", "stationary_")
    )
    log_axis(axes, "x", t, pad=0.02)
    log_axis(axes, "y", sampled, exact, stationary, pad=0.08)
    axes.plot(t, drawable(sampled), **circles)
    axes.plot(t, drawable(approximate), **APPROXIMATE)
    axes.plot(t, drawable(exact), **EXACT, marker="_" if t.size == 1 else "")
    if np.isfinite(stationary[0]):
        axes.axhline(stationary[0], **STATIONARY)
    axes.set_xlabel("$t$")

    notes = []
    if zeros := int((sampled == 0).sum()):
        notes.append(f"{zeros} circles at 0")
    if table["source"][0] != "full chain":
        notes.append(f"exact: {table['source'][0]}")
    if notes:
        remark(axes, "\n".join(notes), top=bool(exact[-1] < np.sqrt(exact.min() * exact.max())))
