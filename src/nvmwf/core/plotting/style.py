"""The colours, lines and type that all pictures share."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

Style = dict[str, Any]
Legend = dict[str, Style]

EXACT: Style = {"color": "#1f77d0", "linewidth": 0.7, "zorder": 4}
APPROXIMATE: Style = {"color": "black", "linewidth": 1.2, "zorder": 3}
STATIONARY: Style = {"color": "black", "linewidth": 0.9, "linestyle": "--", "zorder": 3}
FINITE_STATIONARY: Style = EXACT | {"linewidth": 1.0, "linestyle": ":"}
THEORY: Style = {"color": "black", "linewidth": 0.8, "linestyle": "-.", "zorder": 5}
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


class StyledFigure(Figure):
    """A figure that keeps our style wherever it is saved, and shows itself in a notebook."""

    style: Style

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(rc_params(self.style)):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=120)
        return image.getvalue()
