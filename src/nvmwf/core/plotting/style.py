"""The colours, lines and type that all pictures share."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager, get_font
from matplotlib.text import Text

from nvmwf.core.plotting.fonts import USUAL, font_for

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
