"""A page: its parameter sets, and its frame of title, lettered panels, legend and foot.

Lengths are in units of the font size. A drawing begins with `frame` and ends with `finished`, in
which Matplotlib's constrained layout places the panels.
"""

import itertools
import math
import string
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from nvmwf.core.models.formula import theory_curve
from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    NEUTRAL,
    PALETTE,
    POINTS_AN_INCH,
    THEORY,
    Legend,
    Style,
    StyledFigure,
    distinct_styles,
    length_of,
    mend_fonts,
    remark,
    scale_axis,
    thinned,
    widen_axis,
)
from nvmwf.core.plotting.labels import text_width, wrapped
from nvmwf.core.support.arrays import Columns, Floats, select_rows

# One parameter set: its `name`, its `swept` values, its `method` and its parameters.
Panel = dict[str, Any]

# The width and height of a plot, by the number of columns.
_PLOT_SIZES, _SMALL_PLOT = {1: (27, 16), 2: (20, 13)}, (13.6, 11.5)
# On a page of a given width: widths of a plot, and its height over that width.
_SHAPES, _NARROWEST_PLOT = ((8, 13.6, 21, 27), (1.0, 0.85, 0.7, 0.6)), 7.5
_LEFT, _BELOW, _RIGHT = 5.0, 3.3, 1.0  # the usual room for ticks and labels, and the page's margin
_PAD, _LINE, _LETTER = 0.3, 1.35, 1.3  # around a block of text; a heading's line; the width of (a)
_FOOT_DENSITY = 2.6  # characters in one unit of width
_PARAMETER_WIDTH = 7.5  # at least, of one "N = 1000" in the subtitle
_LEGEND: Style = {
    "loc": "lower center",
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0,
    "handletextpad": 0.4,
    "columnspacing": 1.0,
    "labelspacing": 0.2,
}
_SMALLER = 8 / 9  # the type of a legend on a page of a given width
_LETTERS = [a + b for a in ("", "a") for b in string.ascii_lowercase]


@dataclass(frozen=True)
class Page:
    """`columns` makes a grid of the panels; `linear` is for the axes, which are otherwise log.

    With an `overlay`, sets that have the same `place` share a panel. Each has the index of its
    own value of that key as `overlaid`.
    """

    title: str
    panels: list[Panel]
    style: dict[str, Any]
    runs: int
    columns: int = 0
    linear: bool = False
    moments: Sequence[str] = ("mean", "variance")
    formulas: Sequence[str] = ()  # what the user has typed, for the foot
    overlay: str = ""
    overlaid_values: Sequence[float | str] = ()
    theory: Mapping[str, str] = field(default_factory=dict)  # the user's formula, by quantity
    axes: Sequence[Axes] = ()  # the user's own, to draw into
    named: str = ""  # the plot that is being drawn, as `ylim` names it
    plotted: list[Mapping[str, Any]] = field(default_factory=list)  # what `record` was given

    def record(self, panel: Panel, columns: Mapping[str, Any]) -> None:
        """Note numbers that are drawn for a set. They become rows of the picture's CSV file."""
        swept = panel.get("swept", {})
        self.plotted.append({"set": panel.get("name", "base"), "swept": swept, "columns": columns})

    @cached_property
    def groups(self) -> list[list[Panel]]:
        """The sets of each panel."""
        groups: dict[str, list[Panel]] = {}
        for panel in self.panels:
            groups.setdefault(str(panel.get("place", panel["name"])), []).append(panel)
        return [*groups.values()]

    @property
    def is_bare(self) -> bool:
        return bool(self.style.get("bare"))

    def hides(self, kind: str | None) -> bool:
        return kind in self.style.get("hide", ())

    @property
    def circles(self) -> Style:
        size = self.style["font_size"] / 2.6
        marker = {"marker": "o", "markersize": size, "markeredgewidth": 0.6, "linestyle": "none"}
        return self.line | marker | {"markerfacecolor": "none"}

    @property
    def line(self) -> Style:
        """Stands for the circles where they would be too many."""
        return {"color": self.style["color"], "linewidth": 0.6, "zorder": 2, "gid": "runs"}

    @property
    def band(self) -> Style:
        return {"color": self.style["color"], "alpha": 0.2, "linewidth": 0, "gid": "runs"}

    @property
    def bars(self) -> Style:
        return self.band | {"alpha": 0.35}

    def of_set(self, panel: Panel, style: Style) -> Style:
        """Give a `style` the colour and the marker of an overlaid set."""
        if "overlaid" not in panel:
            return style
        of_set = self._overlaid_styles[panel["overlaid"] % len(self._overlaid_styles)]
        return style | {key: of_set[key] for key in of_set.keys() & style.keys()}

    def of_all_sets(self, style: Style) -> Style:
        """Return the `style` as a legend shows it, if each set has it in a colour of its own."""
        return style | NEUTRAL if self.overlay else style

    @cached_property
    def _overlaid_styles(self) -> list[Style]:
        return distinct_styles(len(self.overlaid_values) or len(PALETTE))

    def curve_legend(self, styles: Mapping[str, Style], has_markers: bool) -> Legend:
        """Return the entries that tell curves apart by their colours and markers."""
        line: Style = {"linewidth": 1.0, "linestyle": "-", "gid": None}
        line |= {} if has_markers else {"marker": ""}
        return thinned({name: self.circles | distinct | line for name, distinct in styles.items()})

    def overlay_legend(self, has_markers: bool) -> Legend:
        names = (self.assignments({self.overlay: value})[0] for value in self.overlaid_values)
        return self.curve_legend(dict(zip(names, self._overlaid_styles, strict=True)), has_markers)

    @property
    def methods(self) -> list[str]:
        """The methods to name."""
        named = set() if self.is_bare else {panel["method"] for panel in self.panels}
        return sorted(named - {"none"})

    @property
    def sampled_label(self) -> str:
        return f"simulation ({', '.join(self.methods)}; {self.runs} runs)".replace("(; ", "(")

    def sampled(self, style: Style) -> Legend:
        """Return the legend's entry for the runs, if there are any."""
        return {self.sampled_label: self.of_all_sets(style)} if self.runs else {}

    def heading(self, group: Sequence[Panel]) -> list[str]:
        """Name a panel's swept values, and its method if the panels differ in that."""
        first, methods = group[0], {panel["method"] for panel in group}
        parts = self.assignments(first["place"][1] if self.overlay else first["swept"])
        if len(self.methods) > 1 and len(methods) == 1:
            parts.append(f"method: {first['method']}")
        return parts

    def notes(self, group: Sequence[Panel], of_set: Callable[[Panel], Sequence[str]]) -> list[str]:
        """Return the notes of a panel. One that is not true of all its sets names them."""
        holders: dict[str, list[str]] = {}
        for panel in group:
            value = self.overlaid_values[panel["overlaid"]] if self.overlay else ""
            for note in filter(None, of_set(panel)):
                holders.setdefault(note, []).append(labels.plain(value))
        key = self.style.get("labels", {}).get(self.overlay, self.overlay)
        return [
            note if len(values) == len(group) else f"{note} ({key} = {', '.join(values)})"
            for note, values in holders.items()
        ]

    def theory_columns(self, panel: Panel, times: Floats) -> Columns:
        """Return each of the user's curves for a set, under its name as a column."""
        return {
            f"theory_{name}": theory_curve(text, panel["constants"], times)
            for name, text in self.theory.items()
        }

    def with_theory(self, legend: Legend, is_drawn: bool) -> Legend:
        label = self.label("theory", "theory")
        label += " " * (label in legend)
        return legend | {label: self.of_all_sets(THEORY)} if is_drawn else legend

    def limits(self, which: str) -> Any:
        """Return any limits of the axis "x", or of "y" in the plot that is `named`."""
        limits = self.style.get(f"{which}lim") or {}
        return limits.get(self.named) if which == "y" else limits

    def in_view(self, table: Columns, across: str) -> Columns:
        """Return the rows to which a vertical axis is fitted."""
        low, high = self.limits("x") or (-np.inf, np.inf)
        return select_rows(table, (table[across] >= low) & (table[across] <= high))

    def is_linear(self, which: str, default: bool) -> bool:
        """Tell whether the axis "x" or "y" is linear. The style overrules the picture's choice."""
        chosen, limits = self.style.get(f"{which}scale"), self.limits(which)
        return chosen == "linear" if chosen else default or bool(limits and limits[0] <= 0)

    def scale(self, axes: Axes, which: str, default: bool, *curves: Any, pad: float = 0.05) -> bool:
        """Fit an axis to `curves`, or to its `limits`. Return whether it `is_linear`."""
        linear = self.is_linear(which, default)
        if limits := self.limits(which):
            scale_axis(axes, which, linear, limits, pad=0)
            axes.set(**{f"{which}lim": limits})
        else:
            (widen_axis if self.axes else scale_axis)(axes, which, linear, *curves, pad=pad)
        if default and not linear and any((np.asarray(curve) <= 0).any() for curve in curves):
            remark(axes, "log axis: values ≤ 0 are not shown")
        return linear

    def label(self, key: str, default: str | None = None) -> str:
        """Return the style's label for `key`, or else `default`, or else the key itself."""
        text = self.style.get("labels", {}).get(key)
        if text is None and default is not None:
            return default
        if text is None and key.isidentifier():
            return f"${labels.symbol(key)}$"
        text = key if text is None else str(text)
        return text if self.style["math"] else text.replace("$", r"\$")

    def assignments(self, values: Mapping[str, float | str]) -> list[str]:
        """Spell each value like the others of its key, with the digits that tell them apart."""
        among = {key: self._swept.get(key, ()) for key in values}
        return [
            f"{self.label(key)} = ${labels.number(x, labels.digits_apart(among[key]), among[key])}$"
            for key, x in values.items()
        ]

    @cached_property
    def _swept(self) -> dict[str, set[float | str]]:
        keys = self.panels[0].get("swept", {})
        return {key: {panel["swept"][key] for panel in self.panels} for key in keys}

    @property
    def observable(self) -> str:
        return self.label("v", f"${labels.observable(self.panels[0])}$")

    def of_observable(self, in_symbols: str, in_words: str) -> str:
        """Replace @ by the observable's symbol in the first text, or by its label in the second."""
        if label := self.label("v", ""):
            return in_words.replace("@", label)
        return in_symbols.replace("@", labels.observable(self.panels[0]))

    def moment_label(self, moment: str) -> str:
        if moment == "slope":
            return self.label(moment, r"local exponent $\gamma(t)$")
        mean = r"\langle @ \rangle"
        in_symbols = f"${mean}$" if moment == "mean" else rf"$\langle @^2 \rangle - {mean}^2$"
        return self.label(moment, self.of_observable(in_symbols, f"{moment} of @"))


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
    lines = textwrap.wrap("; ".join(joined), most, break_on_hyphens=False)
    foot = [line.replace("\0", " ") for line in lines]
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
