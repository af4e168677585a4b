"""The colours, lines and type that all pictures share, and the scales and marks of one panel."""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager, get_font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullFormatter, NullLocator

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.labels import USUAL, font_for
from nvmwf.core.support.arrays import Floats

Style = dict[str, Any]
Legend = dict[str, Style]

# The gid is the name by which a style hides a kind of curve.
EXACT: Style = {"color": "#1f77d0", "linewidth": 0.7, "zorder": 4, "gid": "exact"}
APPROXIMATE: Style = {"color": "black", "linewidth": 1.2, "zorder": 3, "gid": "approximation"}
STATIONARY: Style = {"color": "black", "linewidth": 0.9, "linestyle": "--", "gid": "stationary"}
FINITE_STATIONARY: Style = EXACT | {"linewidth": 1.0, "linestyle": ":", "gid": "stationary"}
THEORY: Style = APPROXIMATE | {"linewidth": 0.8, "linestyle": "-.", "zorder": 5, "gid": "theory"}
NEUTRAL: Style = {"color": "0.3"}  # of a legend's entry that stands for curves in several colours
DEFAULT_STYLE: Style = {"color": "red", "font_size": 9.0, "dpi": 200, "math": False}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
MARKERS = "osD^vp<"
_MOST_NAMED = 12  # curves in a legend

BACKING = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}  # of text in a panel
_CLEARANCE = 6.0  # points that ticks' labels need beside their own width
_SHORT = 11.0  # font sizes: an axis up to this length gets fewer ticks
_THINNEST = 0.5  # points: the line that journals still print
_SMALLEST_MARKER = 0.65  # of the usual size
_ROUND_STEPS = (1, 2, 2.5, 5, 10)
_LARGEST = 1e306  # so that a margin and a tick beyond it still fit in a float
POINTS_AN_INCH = 72


def distinct_styles(count: int) -> list[Style]:
    """Return a colour and a marker for each of so many curves."""
    colors: Any = PALETTE
    if count > len(PALETTE):
        colors = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)).tolist()
    return [{"color": colors[n], "marker": MARKERS[n % len(MARKERS)]} for n in range(count)]


def thinned(legend: Legend) -> Legend:
    """Name only every few of many curves, whose colours then form a scale."""
    return dict([*legend.items()][:: len(legend) // (_MOST_NAMED + 1) + 1])


def rc_params(style: dict[str, Any]) -> Any:
    families = USUAL
    if path := font_for(style.get("letters", "")):
        fontManager.addfont(path)
        families = [*USUAL, get_font(path).family_name]
    return {
        "font.family": families,
        "mathtext.fontset": "stix",
        "font.size": style["font_size"],
        "axes.titlesize": "medium",
        "axes.titlepad": 3,
        "axes.labelpad": 2,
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
        "ps.fonttype": 42,
    }


def mend_fonts(artist: Artist) -> None:
    """A text with a formula has no fallback fonts, so there the one with its letters goes first."""
    families = matplotlib.rcParams["font.family"]
    for text in artist.findobj(Text) if len(families) > len(USUAL) else ():
        if "$" in text.get_text() and font_for(text.get_text()):
            text.set_fontfamily(families[::-1])


class StyledFigure(Figure):
    """A figure that keeps our style wherever it is saved, and shows itself in a notebook."""

    def __init__(self, style: Style, **options: Any) -> None:
        super().__init__(**options)
        self.style, self.room = style, (0.0, 0.0, 1.0, 1.0)  # the part that the panels may take

    def savefig(self, fname: Any, **options: Any) -> None:
        settings = rc_params(self.style)
        if hasattr(fname, "get_pagecount"):  # PdfPages writes its fonts later, in its owner's way
            del settings["pdf.fonttype"], settings["ps.fonttype"]
        with matplotlib.rc_context(settings):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=120)
        return image.getvalue()


def scale_axis(axes: Axes, which: str, linear: bool, *curves: Any, pad: float = 0.05) -> None:
    """Make an axis linear or logarithmic, and fit it to what it can show of `curves`."""
    low, high = _limits(linear, curves, pad)
    _set_scale(axes, which, linear, low, high)
    axis = axes.xaxis if which == "x" else axes.yaxis
    if linear:
        return _spell_ticks(axes, which, lambda most: MaxNLocator(most, steps=_ROUND_STEPS), 5)
    axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())
    decades = math.log10(high) - math.log10(low)
    # Labels need more room side by side than one above the other.
    decades_from = 1.4 if which == "x" else 2.0
    between = (1, 3) if which == "x" and decades > 1.05 else (1, 2, 5)
    has_two_ticks = math.floor(math.log10(high)) > math.ceil(math.log10(low))
    if decades >= decades_from and has_two_ticks:
        most = 6 if length_of(axes, which) > _SHORT else 4
        return axis.set_major_locator(_Decades(numticks=most))
    if decades > 0.8:
        return _spell_ticks(axes, which, lambda _: _Decades(subs=between), 0)
    return _spell_ticks(axes, which, MaxNLocator, 4)


def widen_axis(axes: Axes, which: str, linear: bool, *curves: Any, pad: float = 0.05) -> None:
    """Do the same for a user's own axes, which keep their ticks and all that they show."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if axes.has_data():
        ends = [*axis.get_view_interval(), *_limits(axis.get_scale() == "linear", curves, pad)]
        axes.set(**{f"{which}lim": (min(ends), max(ends))})
    else:
        linear = linear and axis.get_scale() == "linear"
        _set_scale(axes, which, linear, *_limits(linear, curves, pad))


def _limits(linear: bool, curves: Sequence[Any], pad: float) -> tuple[float, float]:
    values = np.concatenate([np.ravel(curve) for curve in curves])
    values = values[np.isfinite(values)].clip(-_LARGEST, _LARGEST)
    if linear:
        low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
        margin = pad * (high - low) if high - low > 1e-9 * abs(high) else 0.1 * abs(high) or 0.1
        return low - margin, high + margin
    logs = np.log10(values[values > 0])
    low, high = (logs.min(), logs.max()) if logs.size else (0.0, 0.0)
    margin = max(pad * (high - low), (0.3 - (high - low)) / 2)
    most = math.log10(_LARGEST)
    return 10 ** max(low - margin, -most), 10 ** min(high + margin, most)


def _set_scale(axes: Axes, which: str, linear: bool, low: float, high: float) -> None:
    if not linear:
        (axes.set_xscale if which == "x" else axes.set_yscale)("log", nonpositive="mask")
    axes.set(**{f"{which}lim": (low, high)})


class _Decades(LogLocator):
    """Matplotlib also makes ticks beyond the limits, which can overflow."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        with np.errstate(over="ignore"):
            ticks = np.asarray(super().tick_values(vmin, vmax))
        return ticks[np.isfinite(ticks) & (ticks > 0)]


def length_of(axes: Axes, which: str) -> float:
    """Return the length of an axis, in font sizes."""
    pixels = axes.bbox.width if which == "x" else axes.bbox.height
    return pixels * POINTS_AN_INCH / axes.figure.dpi / float(axes.xaxis.label.get_fontsize())


def _spell_ticks(axes: Axes, which: str, locator: Callable[[int], Locator], most: int) -> None:
    """Write the ticks as plain numbers, and keep them clear of each other.

    `locator` takes the number of intervals, which is at `most` that.
    """
    axis, font = (axes.xaxis if which == "x" else axes.yaxis), axes.yaxis.label.get_fontproperties()
    size, (low, high) = font.get_size_in_points(), axis.get_view_interval()
    for intervals in range(most, min(most, 1) - 1, -1):
        axis.set_major_locator(locator(intervals))
        ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
        axis.set_major_formatter(spelt := tick_formatter(ticks))
        if which == "y":
            break
        measure = text_to_path.get_text_width_height_descent
        widths = (measure(spelt(x), font, True)[0] for x in ticks)
        if (len(ticks) - 1) * (max(widths, default=0) + _CLEARANCE) <= length_of(axes, "x") * size:
            break


def tick_formatter(ticks: Sequence[float]) -> Callable[..., str]:
    """Spell ticks with the digits that their spacing needs."""
    digits = 4
    if len(ticks) > 1:
        finest = min(np.diff(ticks)) / max(np.abs(ticks))
        digits = max(digits, math.ceil(-math.log10(finest)) + 2)

    def spelt(value: float, _: object = None) -> str:
        return f"${labels.number(float(value), digits, ticks)}$".replace(r"\times", r"{\cdot}")

    return spelt


def error_bars(axes: Axes, x: Floats, y: Floats, error: Floats, circles: dict[str, Any]) -> None:
    """Draw one standard error where it would reach beyond the circle. Set the limits first."""
    floor = axes.get_ylim()[0]
    low, high = np.maximum(y - error, floor), y + error
    heights = [
        axes.transData.transform(np.column_stack([x, np.maximum(v, floor)]))[:, 1]
        for v in (low, high)
    ]
    points = (heights[1] - heights[0]) * POINTS_AN_INCH / axes.figure.dpi
    if (long := points > circles["markersize"] + circles["markeredgewidth"]).any():
        bars: dict[str, Any] = {"linewidth": 0.5, "zorder": 1.9, "gid": "runs"}
        axes.vlines(x[long], low[long], high[long], [circles["color"]], **bars)


def uncrowded(axes: Axes, count: int, markers: dict[str, Any]) -> dict[str, Any]:
    """Shrink so many `markers` along an axis that they would run into a band."""
    spacing = axes.bbox.width * POINTS_AN_INCH / axes.figure.dpi / count
    share = float(np.clip(1.2 * spacing / markers["markersize"], _SMALLEST_MARKER, 1))
    return markers | {"markersize": share * markers["markersize"], "markeredgewidth": _THINNEST}


def if_out_of_sight(guide: Any, curves: Sequence[Any], linear: bool) -> Any:
    """Return a `guide` if the axis has to take it in, since it lies far from the `curves`."""
    shown, guide = (drawable(x, linear) for x in (np.concatenate([*map(np.ravel, curves)]), guide))
    shown, guide = shown[~np.isnan(shown)], guide[~np.isnan(guide)]
    if shown.size and ((guide >= shown.min()) & (guide <= shown.max())).sum() > guide.size / 10:
        return np.empty(0)
    return guide


def gaps_in_theory(curve: Any, linear: bool) -> str:
    """Return a note if the user's curve has points that cannot be drawn."""
    if not (lacking := int(np.isnan(drawable(curve, linear)).sum())):
        return ""
    return f"the theory has no {'finite' if linear else 'positive'} value at {lacking} points"


def drawable(values: Any, linear: bool = False) -> Any:
    """Blank what the axis cannot show."""
    return np.where(np.isfinite(values) & (linear | (values > 0)), values, np.nan)


def remark(axes: Axes, text: str, top: bool = False) -> None:
    """Write a small note inside a panel."""
    place: dict[str, Any] = {"ha": "right", "va": "top" if top else "bottom", "bbox": BACKING}
    y = 0.95 if top else 0.05
    axes.text(0.96, y, text, transform=axes.transAxes, size="small", zorder=5, **place)
