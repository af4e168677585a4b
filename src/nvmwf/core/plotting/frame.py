"""The frame of a page: title, grid of lettered panels, legend and foot.

Lengths are in units of the font size. They are fixed, as an automatic layout would double the time
to draw.
"""

import itertools
import math
import string
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import POINTS_AN_INCH
from nvmwf.core.plotting.labels import text_width, wrapped
from nvmwf.core.plotting.legends import LegendBlock
from nvmwf.core.plotting.page import Page
from nvmwf.core.plotting.style import Legend, Style, StyledFigure

# The width and height of a plot, by the number of columns.
_PLOT_SIZES, _SMALL_PLOT = {1: (27, 16), 2: (20, 13)}, (13.6, 11.5)
# On a page of a given width: widths of a plot, and its height over that width.
_SHAPES, _NARROWEST_PLOT = ((8, 13.6, 21, 27), (1.0, 0.85, 0.7, 0.6)), 7.5
_LETTER = 1.3  # the width of "(a)"
_LEFT, _BELOW = 5.0, 3.3  # of a plot, for its ticks and labels
_Y_LABEL, _X_LABEL = 3.1, 1.6  # from their axes
_RIGHT, _PAD = 1.0, 0.5  # of the page; above the title and each heading
_GAP, _ABOVE_LEGEND = 0.2, 0.8  # between blocks of text; between the plots and the legend
_TITLE_SIZE, _LINE_SPACING = 1.15, 1.25
# The height of a line of each kind of text.
_TITLE_LINE, _HEADING_LINE, _FOOT_LINE = 1.45, 1.35, 1.15
# The characters that fit into one unit of width.
_TITLE_DENSITY, _FOOT_DENSITY = 1.8, 2.6
_PARAMETER_WIDTH = 7.5  # at least, of one "N = 1000" in the subtitle


def frame(
    page: Page,
    legend: Legend,
    notes: Sequence[Sequence[str]] = (),
    *,
    rows_each: int = 1,
    headings: Sequence[Sequence[str]] = (),
) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure and, for each heading, a stack of `rows_each` lettered axes.

    A heading is a list of short parts, and by default each panel has its own. The `notes` stand at
    the foot. They are given for each plot: down the first stack, then down the second.
    """
    if page.axes:
        figure: Any = page.axes[0].figure.figure  # the second, for axes in a subfigure
        return figure, [[*page.axes]]
    font_size = page.style["font_size"]
    inches = font_size / POINTS_AN_INCH
    grid = _Grid.of(page, headings or [*map(page.heading, page.groups)], rows_each)
    width = grid.width
    title, subtitle, foot = ([], [], []) if page.is_bare else _texts(page, grid, notes)
    legends = _legends(page, legend, grid)

    top = _PAD + _TITLE_LINE * (len(title) + len(subtitle))
    bottom = _FOOT_LINE * len(foot) + _GAP if foot else 0.0
    height = top + grid.height + _ABOVE_LEGEND + sum(each.height for each in legends) + bottom
    figure = StyledFigure(figsize=(width * inches, height * inches))
    figure.style = page.style

    def write(lines: list[str], y: float, **options: object) -> None:
        style: Style = {"ha": "center", "va": "top", "linespacing": _LINE_SPACING, **options}
        figure.text(0.5, y, "\n".join(lines), **style)

    write(title, 1 - _PAD / height, size=_TITLE_SIZE * font_size, parse_math=page.style["math"])
    write(foot, bottom / height, size="small", parse_math=False)
    write(subtitle, 1 - (_PAD + _GAP + _TITLE_LINE * len(title)) / height)
    for each in legends:
        each.add_to(figure, bottom / height)
        bottom += each.height
    stacks = [grid.add_stack(figure, index, top, height) for index in range(len(grid.headings))]
    return figure, stacks


def _texts(page: Page, grid: "_Grid", notes: Sequence[Sequence[str]]) -> list[list[str]]:
    """Return the lines of the title, of the shared parameters and of the foot."""
    plots = itertools.product(range(len(grid.headings)), range(grid.rows_each))
    footnote = labels.footnote(notes, [grid.letter(*plot) for plot in plots])
    foot = "; ".join(filter(None, [*page.formulas, footnote]))
    return [
        wrapped(page.title, int(_TITLE_DENSITY * grid.width), page.style["math"]),
        _filled(page.assignments(labels.shared_parameters(page.panels)), grid.width),
        _foot_lines(foot, int(_FOOT_DENSITY * grid.width)),
    ]


def _foot_lines(foot: str, width: int) -> list[str]:
    """Break the foot between two notes, unless one is longer than a line."""
    notes = (note.replace(" ", "\0") if len(note) < width else note for note in foot.split("; "))
    lines = textwrap.wrap("; ".join(notes), width, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _legends(page: Page, kinds: Legend, grid: "_Grid") -> list[LegendBlock]:
    """Return, from the bottom up, the legend of the kinds of curve and that of overlaid sets."""
    legends = []
    if kinds and list(kinds) != ["exact"]:  # or there is nothing to tell it from
        most = len(kinds) if len(kinds) <= 4 else min(grid.columns + 1, 3)
        legends.append(LegendBlock.fitted(kinds, most, grid.width, page))
    if page.overlay:
        sets = page.overlay_legend(any(kind.get("linestyle") == "none" for kind in kinds.values()))
        legends.append(LegendBlock.fitted(sets, len(sets), grid.width, page))
    return legends


@dataclass(frozen=True)
class _Grid:
    """A stack of plots under each heading. The stacks fill bands of `columns`, from the top."""

    headings: Sequence[str]
    columns: int
    rows_each: int
    plot_size: tuple[float, float]
    heading_height: float

    @classmethod
    def of(cls, page: Page, headings: Sequence[Sequence[str]], rows_each: int) -> "_Grid":
        """A page of a given width has as many of the usual columns as fit."""
        columns = page.columns or _columns_for(len(headings))
        size = _PLOT_SIZES.get(columns, _SMALL_PLOT)
        if inches := page.style.get("width"):
            available = inches * POINTS_AN_INCH / page.style["font_size"] - _RIGHT
            columns = max(min(columns, int(available / (_LEFT + _NARROWEST_PLOT))), 1)
            width = available / columns - _LEFT
            size = width, width * float(np.interp(width, *_SHAPES))
        has_letters = len(headings) * rows_each > 1
        texts = [_heading(parts, size[0] - 2 * _LETTER * has_letters) for parts in headings]
        lines = max(text.count("\n") + 1 for text in texts)
        is_empty = page.is_bare and not has_letters and not any(texts)
        return cls(
            texts, columns, rows_each, size, _GAP if is_empty else _PAD + _HEADING_LINE * lines
        )

    @property
    def band_height(self) -> float:
        return self.heading_height + self.rows_each * (self.plot_size[1] + _BELOW)

    @property
    def width(self) -> float:
        return self.columns * (_LEFT + self.plot_size[0]) + _RIGHT

    @property
    def height(self) -> float:
        return math.ceil(len(self.headings) / self.columns) * self.band_height

    def letter(self, index: int, row: int = 0) -> str:
        """Letter the plots in the order of reading. The last band may have fewer stacks."""
        band, column = divmod(index, self.columns)
        earlier = band * self.columns
        in_band = min(self.columns, len(self.headings) - earlier)
        return string.ascii_lowercase[earlier * self.rows_each + row * in_band + column]

    def add_stack(self, figure: Figure, index: int, top: float, page_height: float) -> list[Axes]:
        """Add the axes under one heading. The grid begins `top` below the edge of the page."""
        band, column = divmod(index, self.columns)
        (width, height), stack = self.plot_size, []
        left = column * (_LEFT + width) + _LEFT
        first = top + band * self.band_height + self.heading_height
        for row in range(self.rows_each):
            depth = first + row * (height + _BELOW) + height
            corner = left / self.width, 1 - depth / page_height
            axes = figure.add_axes((*corner, width / self.width, height / page_height))
            if len(self.headings) * self.rows_each > 1:
                mark = f"({self.letter(index, row)})"
                axes.annotate(mark, (0, 1), (0, 3), "axes fraction", "offset points")
            axes.yaxis.set_label_coords(-_Y_LABEL / width, 0.5)
            axes.xaxis.set_label_coords(0.5, -_X_LABEL / height)
            stack.append(axes)
        stack[0].set_title(self.headings[index], linespacing=_LINE_SPACING)
        return stack


def _columns_for(panels: int) -> int:
    if panels <= 3:
        return panels
    if panels == 4:
        return 2
    return 3 if panels <= 9 else 4


def _heading(parts: Sequence[str], width: float) -> str:
    """Put two parts on a line, if they fit. A part that opens with a line break stands alone."""
    alone = [part.strip() for part in parts if part.startswith("\n")]
    shared = [part for part in parts if not part.startswith("\n")]
    lines = labels.lines(shared, 2)
    return "\n".join((lines if all(text_width(x) <= width for x in lines) else shared) + alone)


def _filled(parts: list[str], width: float) -> list[str]:
    """Put as many parameters on each line as fit."""
    widest = max([_PARAMETER_WIDTH, *map(text_width, parts)])
    return labels.lines(parts, max(int(width / widest), 1))
