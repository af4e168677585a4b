"""The frame of a page: style, grid of panels, title and legend.

Margins are fixed, in units of the font size: an automatic layout doubles the drawing time.
"""

import math
import string
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from nvmwf.plotting import labels

Style = dict[str, Any]
Legend = dict[str, Style]

EXACT: Style = {"color": "#1f77d0", "linewidth": 0.7, "zorder": 4}
APPROXIMATE: Style = {"color": "black", "linewidth": 1.2, "zorder": 3}
STATIONARY: Style = {"color": "black", "linewidth": 0.9, "linestyle": "--", "zorder": 3}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")


@dataclass(frozen=True)
class Page:
    title: str
    panels: list[dict[str, Any]]
    style: dict[str, Any]
    runs: int

    @property
    def circles(self) -> dict[str, Any]:
        size = self.style["font_size"] / 2.6
        marker = {"marker": "o", "markersize": size, "markeredgewidth": 0.6, "linestyle": "none"}
        return marker | {"color": self.style["color"], "markerfacecolor": "none", "zorder": 2}

    @property
    def methods(self) -> list[str]:
        return sorted({panel["method"] for panel in self.panels})

    @property
    def sampled_label(self) -> str:
        return f"simulation ({', '.join(self.methods)}; {self.runs} runs)"

    def heading(self, panel: dict[str, Any]) -> str:
        """Name the swept values, two to a line, and the method if the panels differ in it."""
        parts = labels.assignments(panel["swept"]) + [panel["method"]] * (len(self.methods) > 1)
        return "\n".join(labels.lines(parts, 2))


def rc_params(style: dict[str, Any]) -> Any:
    return {
        "font.family": ["STIXGeneral", "DejaVu Sans"],
        "mathtext.fontset": "stix",
        "font.size": style["font_size"],
        "axes.titlesize": "medium",
        "axes.titlepad": 3,
        "axes.titley": 1.0,
        "axes.linewidth": 0.6,
        "xtick.direction": "in",
        "ytick.direction": "in",
        "xtick.top": True,
        "ytick.right": True,
        "savefig.dpi": style["dpi"],
        "savefig.bbox": "standard",
        "text.usetex": False,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }


def frame(
    page: Page, headings: list[str], shared: list[str], legend: Legend, rows_each: int = 1
) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure and, for each heading, a column of `rows_each` lettered axes."""
    count = len(headings)
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    bands = math.ceil(count / columns)
    em = page.style["font_size"] / 72
    plot_width, plot_height = {1: (27, 16), 2: (20, 13)}.get(columns, (13.6, 11.5))
    left, below = 5.0, 3.3
    above = 0.5 + 1.35 * max(heading.count("\n") + 1 for heading in headings)
    width = columns * (left + plot_width) + 1.0
    title = textwrap.wrap(page.title, int(1.8 * width))
    subtitle = labels.lines(shared, int(width / 7.5))
    top = 0.5 + 1.45 * (len(title) + len(subtitle))
    legend_columns = len(legend) if columns > 2 and len(legend) <= 4 else min(columns + 1, 3)
    band_height = above + rows_each * (plot_height + below)
    height = top + bands * band_height + 0.8 + 1.5 * math.ceil(len(legend) / legend_columns)

    figure = Figure(figsize=(width * em, height * em))
    centred: dict[str, Any] = {"ha": "center", "va": "top", "linespacing": 1.25}
    size = 1.15 * page.style["font_size"]
    figure.text(0.5, 1 - 0.5 / height, "\n".join(title), size=size, parse_math=False, **centred)
    figure.text(0.5, 1 - (0.7 + 1.45 * len(title)) / height, "\n".join(subtitle), **centred)
    handles = [Line2D([], [], **style) for style in legend.values()]
    figure.legend(handles, legend, loc="lower center", ncols=legend_columns, frameon=False)

    stacks: list[list[Axes]] = []
    for index, heading in enumerate(headings):
        band, column = divmod(index, columns)
        in_band = min(columns, count - band * columns)
        stacks.append([])
        for row in range(rows_each):
            x = column * (left + plot_width) + left
            y = top + band * band_height + above + row * (plot_height + below) + plot_height
            box = (x / width, 1 - y / height, plot_width / width, plot_height / height)
            axes = figure.add_axes(box)
            letter = string.ascii_lowercase[band * columns * rows_each + row * in_band + column]
            if count * rows_each > 1:
                axes.annotate(f"({letter})", (0, 1), (0, 3), "axes fraction", "offset points")
            axes.yaxis.set_label_coords(-3.1 / plot_width, 0.5)
            axes.xaxis.set_label_coords(0.5, -1.6 / plot_height)
            stacks[-1].append(axes)
        stacks[-1][0].set_title(heading, linespacing=1.25)
    return figure, stacks


def log_axis(axes: Axes, which: str, *curves: Any, pad: float = 0.05) -> None:
    """Make an axis logarithmic over the positive, finite values of `curves`."""
    values = np.concatenate([np.ravel(curve) for curve in curves])
    shown = np.log10(values[np.isfinite(values) & (values > 0)])
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
    margin = max(pad * (high - low), (0.3 - (high - low)) / 2)
    low, high = low - margin, high + margin
    axes.set(**{f"{which}scale": "log", f"{which}lim": (10**low, 10**high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_minor_locator(NullLocator())
    # Labels need more room side by side than one above the other.
    decades_from, between = (1.4, (1, 3)) if which == "x" else (2.0, (1, 2, 5))
    if high - low >= decades_from:
        axis.set_major_locator(LogLocator(numticks=6))
        return
    axis.set_major_locator(LogLocator(subs=between) if high - low > 0.8 else MaxNLocator(4))
    axis.set_major_formatter(lambda value, _: f"${labels.number(float(value), 3)}$")
    axis.set_minor_formatter(NullFormatter())


def drawable(values: Any) -> Any:
    """Blank what a logarithmic axis cannot show."""
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def remark(axes: Axes, text: str, top: bool = False) -> None:
    """Write a small note inside a panel."""
    box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
    place: dict[str, Any] = {"ha": "right", "va": "top" if top else "bottom", "bbox": box}
    y = 0.95 if top else 0.05
    axes.text(0.96, y, text, transform=axes.transAxes, size="small", zorder=5, **place)
