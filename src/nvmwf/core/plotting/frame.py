"""The frame of a page: title, grid of lettered panels, legend and foot.

Lengths are in units of the font size. A drawing begins with `frame` and ends with `finished`, in
which Matplotlib's constrained layout places the panels.
"""

import itertools
import math
import string
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import POINTS_AN_INCH, length_of
from nvmwf.core.plotting.labels import text_width, wrapped
from nvmwf.core.plotting.page import Page
from nvmwf.core.plotting.style import Legend, Style, StyledFigure, mend_fonts

# The width and height of a plot, by the number of columns.
_PLOT_SIZES, _SMALL_PLOT = {1: (27, 16), 2: (20, 13)}, (13.6, 11.5)
# On a page of a given width: widths of a plot, and its height over that width.
_SHAPES, _NARROWEST_PLOT = ((8, 13.6, 21, 27), (1.0, 0.85, 0.7, 0.6)), 7.5
_LEFT, _BELOW, _RIGHT = 5.0, 3.3, 1.0  # the usual room for ticks and labels, and the page's margin
_PAD, _LINE, _LETTER = 0.3, 1.35, 1.3  # around a block of text; a heading's line; the width of (a)
_FOOT_DENSITY = 2.6  # characters in one unit of width
_PARAMETER_WIDTH = 7.5  # at least, of one "N = 1000" in the subtitle
_LEGEND: Style = {"loc": "lower center", "frameon": False, "borderpad": 0, "borderaxespad": 0}
_LEGEND |= {"handletextpad": 0.4, "columnspacing": 1.0, "labelspacing": 0.2}
_WHOLE_WORDS: Style = {"break_on_hyphens": False}
_SMALLER = 8 / 9  # the type of a legend on a page of a given width
_LETTERS = [a + b for a in ("", "a") for b in string.ascii_lowercase]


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
        outer: Any = page.axes[0].figure.figure  # the second, for axes in a subfigure
        return outer, [[*page.axes]]
    headings = headings or [*map(page.heading, page.groups)]
    columns, plot_width, plot_height = _grid(page, len(headings))
    width, bands = columns * (_LEFT + plot_width) + _RIGHT, math.ceil(len(headings) / columns)
    # The row and the column of each plot. They are lettered in the order of reading.
    cells = [
        (index // columns * rows_each + row, index % columns)
        for index, row in itertools.product(range(len(headings)), range(rows_each))
    ]
    letters = [_LETTERS[sorted(cells).index(cell)] for cell in cells]
    titles = [_heading(parts, plot_width - 2 * _LETTER * (len(cells) > 1)) for parts in headings]
    lines = max(len(cells) > 1, *(len(title.splitlines()) for title in titles))

    figure = StyledFigure(page.style, dpi=page.style["dpi"])
    FigureCanvasAgg(figure)  # which measures the texts
    above, below = _texts(figure, page, width, labels.footnote(notes, letters))
    below += _legends(figure, page, legend, width)
    plots = bands * (_LINE * lines + _PAD + rows_each * (plot_height + _BELOW))
    _stack(figure, width, above, plots, below)

    _, bottom, _, height = figure.room
    # Roughly where the panels will be, for choosing their ticks.
    top, bottom = bottom + height, bottom + height * _BELOW / plots
    figure.subplots_adjust(_LEFT / width, bottom, 1 - _RIGHT / width, top, _LEFT / plot_width, 0.3)
    grid = figure.add_gridspec(bands * rows_each, columns)
    axes = [figure.add_subplot(grid[cell]) for cell in cells]
    for each, letter in zip(axes, letters, strict=True) if len(axes) > 1 else ():
        each.set_title(f"({letter})", loc="left")
    for each, title in zip(axes[::rows_each], titles, strict=True):
        each.set_title(title)
    return figure, [axes[first : first + rows_each] for first in range(0, len(axes), rows_each)]


def finished(page: Page, figure: Figure) -> Figure:
    """Take out what the style hides, break long labels, and lay the panels out."""
    for axes in page.axes or figure.axes:
        for artist in (x for x in axes.get_children() if x.get_gid() in labels.KINDS):
            artist.remove() if page.hides(artist.get_gid()) else artist.set_gid(None)
    if isinstance(figure, StyledFigure) and not page.axes:
        for axes, which in itertools.product(figure.axes, "xy"):
            label = getattr(axes, f"{which}axis").label
            label.set_text("\n".join(wrapped(label.get_text(), length_of(axes, which) + 2, True)))
        mend_fonts(figure)
        figure.align_ylabels()
        pad = _PAD * page.style["font_size"] / POINTS_AN_INCH
        ConstrainedLayoutEngine(h_pad=pad, w_pad=pad, hspace=0, rect=figure.room).execute(figure)
    return figure


def _grid(page: Page, panels: int) -> tuple[int, float, float]:
    """Return the columns, and the size of a plot. A given width has as many columns as fit."""
    columns = page.columns or (panels if panels <= 3 else 2 if panels == 4 else 3 + (panels > 9))
    if not (inches := page.style.get("width")):
        across, up = _PLOT_SIZES.get(columns, _SMALL_PLOT)
        return columns, across, up
    available = inches * POINTS_AN_INCH / page.style["font_size"] - _RIGHT
    columns = max(min(columns, int(available / (_LEFT + _NARROWEST_PLOT))), 1)
    width = available / columns - _LEFT
    return columns, width, width * float(np.interp(width, *_SHAPES))


def _texts(figure: Figure, page: Page, width: float, footnote: str) -> tuple[list[Any], list[Any]]:
    """Return the title and the shared parameters, and the foot."""
    if page.is_bare:
        return [], []

    def text(lines: list[str], **options: Any) -> list[Any]:
        options |= {"ha": "center", "va": "bottom", "transform": figure.dpi_scale_trans}
        return [figure.text(0, 0, "\n".join(lines), **options)] if lines else []

    has_math, shared = page.style["math"], page.assignments(labels.shared_parameters(page.panels))
    title = text(wrapped(page.title, width / 1.25, has_math), size="large", parse_math=has_math)
    widest = max([_PARAMETER_WIDTH, *map(text_width, shared)])
    subtitle = text(labels.lines(shared, max(int(width / widest), 1)))
    # The foot breaks between two notes, unless one is longer than a line.
    most, notes = int(_FOOT_DENSITY * width), "; ".join(filter(None, [*page.formulas, footnote]))
    joined = (x.replace(" ", "\0") if len(x) < most else x for x in notes.split("; "))
    foot = [x.replace("\0", " ") for x in textwrap.wrap("; ".join(joined), most, **_WHOLE_WORDS)]
    return subtitle + title, text(foot, size="small", parse_math=False)


def _legends(figure: Figure, page: Page, kinds: Legend, width: float) -> list[Any]:
    """Return, from the bottom up, the legend of the kinds of curve and that of overlaid sets."""
    # An entry whose gid is None names a set or a time, and no kind of curve.
    sets = {label: style for label, style in kinds.items() if style.get("gid", "") is None}
    kinds = {k: x for k, x in kinds.items() if k not in sets and not page.hides(x.get("gid"))}
    has_markers = any(kind.get("linestyle") == "none" for kind in kinds.values())
    sets |= page.overlay_legend(has_markers) if page.overlay else {}
    size, found = page.style["font_size"] * (_SMALLER if page.style.get("width") else 1), []
    for entries in filter(None, [kinds if [*kinds] != ["exact"] else {}, sets]):
        handles = [Line2D([], [], solid_capstyle="butt", **style) for style in entries.values()]
        texts = ["\n".join(wrapped(text, width - 4, True)) for text in entries]
        for rows in range(1, len(texts) + 1):  # the fewest that fit
            columns = math.ceil(len(texts) / rows)
            legend = figure.legend(handles, texts, ncols=columns, fontsize=size, **_LEGEND)
            if columns == 1 or _size(legend, page.style)[0] <= width - 2 * _PAD:
                break
            legend.remove()
        found.append(legend)
    return found


def _stack(
    figure: StyledFigure, width: float, above: list[Any], plots: float, below: list[Any]
) -> None:
    """Size the page, and place its blocks from the bottom up, with room for the `plots` between."""
    inches, height = figure.style["font_size"] / POINTS_AN_INCH, _PAD
    for block in [*below, None, *above]:
        place = width * inches / 2, height * inches
        if block is None:
            bottom, height = height, height + plots
            continue
        if block in figure.legends:
            block.set_bbox_to_anchor(place, figure.dpi_scale_trans)
        else:
            block.set_position(place)
        height += _size(block, figure.style)[1] + _PAD
    figure.set_size_inches(width * inches, height * inches)
    figure.room = (0, bottom / height, 1, plots / height)


def _size(block: Any, style: Style) -> Any:
    mend_fonts(block)
    return block.get_window_extent().size * POINTS_AN_INCH / style["dpi"] / style["font_size"]


def _heading(parts: Sequence[str], width: float) -> str:
    """Put two parts on a line, if they fit. A part that opens with a line break stands alone."""
    alone = [part.strip() for part in parts if part.startswith("\n")]
    shared = [part for part in parts if not part.startswith("\n")]
    lines = labels.lines(shared, 2)
    return "\n".join((lines if all(text_width(x) <= width for x in lines) else shared) + alone)
