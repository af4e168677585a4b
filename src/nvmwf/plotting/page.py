"""The frame of a page: style, grid of panels, title and legend.

Margins are fixed, in units of the font size: an automatic layout doubles the drawing time.
"""

import io
import math
import re
import string
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nvmwf.plotting import labels

Style = dict[str, Any]
Legend = dict[str, Style]

EXACT: Style = {"color": "#1f77d0", "linewidth": 0.7, "zorder": 4}
APPROXIMATE: Style = {"color": "black", "linewidth": 1.2, "zorder": 3}
STATIONARY: Style = {"color": "black", "linewidth": 0.9, "linestyle": "--", "zorder": 3}
SETTLED: Style = EXACT | {"linewidth": 1.0, "linestyle": ":"}
DEFAULT_STYLE: Style = {"color": "red", "font_size": 9.0, "dpi": 200, "math": False}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
MARKERS = "osD^vp<"


@dataclass(frozen=True)
class Page:
    """`columns` makes a grid of the panels; `linear` is for the axes, which are otherwise log."""

    title: str
    panels: list[dict[str, Any]]
    style: dict[str, Any]
    runs: int
    columns: int = 0
    linear: bool = False
    moments: Sequence[str] = ("mean", "variance")
    formulas: Sequence[str] = ()  # what the user has typed, for the foot

    @property
    def circles(self) -> Style:
        size = self.style["font_size"] / 2.6
        marker = {"marker": "o", "markersize": size, "markeredgewidth": 0.6, "linestyle": "none"}
        return marker | {"color": self.style["color"], "markerfacecolor": "none", "zorder": 2}

    @property
    def line(self) -> Style:
        """Stands for the circles where they would be too many."""
        return {"color": self.style["color"], "linewidth": 0.6, "zorder": 2}

    @property
    def band(self) -> Style:
        return {"color": self.style["color"], "alpha": 0.2, "linewidth": 0}

    @property
    def bars(self) -> Style:
        return {"color": self.style["color"], "alpha": 0.35, "linewidth": 0}

    @property
    def methods(self) -> list[str]:
        return sorted({panel["method"] for panel in self.panels} - {"none"})

    @property
    def sampled_label(self) -> str:
        return f"simulation ({', '.join(self.methods)}; {self.runs} runs)".replace("(; ", "(")

    def sampled(self, style: Style) -> Legend:
        """Return the legend's entry for the runs, if there are any."""
        return {self.sampled_label: style} if self.runs else {}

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


class Sheet(Figure):
    """A figure that keeps our style wherever it is saved, and shows itself in a notebook."""

    style: Style

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(rc_params(self.style)):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=120)
        return image.getvalue()


def frame(
    page: Page,
    legend: Legend,
    notes: Sequence[Sequence[str]] = (),
    *,
    rows_each: int = 1,
    headings: Sequence[str] = (),
) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure and, for each heading, a column of `rows_each` lettered axes.

    By default each panel has its own heading. The `notes` of each stand at the foot.
    """
    headings = headings or [*map(page.heading, page.panels)]
    count = len(headings)
    columns = page.columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    bands = math.ceil(count / columns)

    def letter(index: int, row: int = 0) -> str:
        band, column = divmod(index, columns)
        in_band = min(columns, count - band * columns)
        return string.ascii_lowercase[band * columns * rows_each + row * in_band + column]

    em = page.style["font_size"] / 72
    plot_width, plot_height = {1: (27, 16), 2: (20, 13)}.get(columns, (13.6, 11.5))
    left, below = 5.0, 3.3
    above = 0.5 + 1.35 * max(heading.count("\n") + 1 for heading in headings)
    width = columns * (left + plot_width) + 1.0
    title = _wrapped(page.title, int(1.8 * width), page.style["math"])
    said = [*page.formulas, labels.footnote(notes, [*map(letter, range(count))])]
    foot = textwrap.wrap("; ".join(filter(None, said)), int(2.6 * width))
    bottom = 1.15 * len(foot) + 0.2 * bool(foot)
    subtitle = labels.lines(labels.shared_parameters(page.panels), int(width / 7.5))
    top = 0.5 + 1.45 * (len(title) + len(subtitle))
    legend_columns = len(legend) if columns > 2 and len(legend) <= 4 else min(columns + 1, 3)
    while legend_columns > 1 and _legend_width(list(legend), legend_columns) > width:
        legend_columns -= 1
    band_height = above + rows_each * (plot_height + below)
    height = top + bands * band_height + 0.8 + 1.5 * math.ceil(len(legend) / legend_columns)
    height += bottom

    figure = Sheet(figsize=(width * em, height * em))
    figure.style = page.style
    centred: dict[str, Any] = {"ha": "center", "va": "top", "linespacing": 1.25}
    size = 1.15 * page.style["font_size"]
    text, math_on = "\n".join(title), page.style["math"]
    figure.text(0.5, 1 - 0.5 / height, text, size=size, parse_math=math_on, **centred)
    figure.text(0.5, bottom / height, "\n".join(foot), size="small", parse_math=False, **centred)
    figure.text(0.5, 1 - (0.7 + 1.45 * len(title)) / height, "\n".join(subtitle), **centred)
    handles = [Line2D([], [], **style) for style in legend.values()]
    place: Style = {"loc": "lower center", "bbox_to_anchor": (0.5, bottom / height)}
    figure.legend(handles, legend, ncols=legend_columns, frameon=False, **place)

    stacks: list[list[Axes]] = []
    for index, heading in enumerate(headings):
        band, column = divmod(index, columns)
        stacks.append([])
        for row in range(rows_each):
            x = column * (left + plot_width) + left
            y = top + band * band_height + above + row * (plot_height + below) + plot_height
            box = (x / width, 1 - y / height, plot_width / width, plot_height / height)
            axes = figure.add_axes(box)
            if count * rows_each > 1:
                mark = f"({letter(index, row)})"
                axes.annotate(mark, (0, 1), (0, 3), "axes fraction", "offset points")
            axes.yaxis.set_label_coords(-3.1 / plot_width, 0.5)
            axes.xaxis.set_label_coords(0.5, -1.6 / plot_height)
            stacks[-1].append(axes)
        stacks[-1][0].set_title(heading, linespacing=1.25)
    return figure, stacks


def _legend_width(texts: list[str], columns: int) -> float:
    """Estimate it, in units of the font size."""
    lengths = [len(re.sub(r"\\[a-z]+|[$_^{}]", "", text)) for text in texts]
    return (
        sum(0.41 * int(own.max()) + 4.8 for own in np.array_split(lengths, columns) if own.size) - 2
    )


def _wrapped(title: str, width: int, has_math: bool) -> list[str]:
    """Break a title into lines, but never inside a formula."""
    if not has_math:
        return textwrap.wrap(title, width)
    joined = re.sub(r"\$.*?\$", lambda formula: formula[0].replace(" ", "\0"), title)
    lines = textwrap.wrap(joined, int(1.3 * width), break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]
