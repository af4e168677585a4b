"""Arrows for the values that hold a share of the probability by themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nvmwf.core.plotting.axes import BACKING, remark, scale_axis
from nvmwf.core.plotting.style import NEUTRAL, Legend, Style
from nvmwf.core.support.arrays import Columns, select_rows

_ARROW: Style = {"linewidth": 1.0, "marker": "^", "markersize": 4, "zorder": 4}
_SAMPLED: Style = {"marker": "_", "markersize": 7, "linestyle": "none", "zorder": 4, "gid": "runs"}
_VISIBLE = 5e-4  # a smaller share gets no arrow
_FULL = 0.95  # of a panel's height: the arrow of all the probability
_TEXT_ROOM, _TEXT_LINE = 0.1, 0.07  # of a panel's height, for each line of shares
_TEXT_APART = 0.85  # of a panel's width: nearer arrows leave no room for two numbers

Arrows = Sequence[tuple[Columns, Any]]  # the atoms of each law, with its colour


def visible(bins: Columns, runs: int) -> Columns:
    """Return the atoms among the `bins`, with their exact and their sampled shares."""
    share = bins["exact_density"] * (bins["right"] - bins["left"])
    atoms = {"t": bins["t"], "value": bins["atom"], "absorbed": bins["absorbed"]}
    atoms |= {"exact_share": share, "sampled_share": bins["count"] / (runs or np.nan)}
    return select_rows(atoms, ~np.isnan(bins["atom"]) & (share >= _VISIBLE))


def legend(atoms: Columns, runs: int) -> Legend:
    if not atoms["t"].size:
        return {}
    label = "absorbed share" if atoms["absorbed"].all() else "share at one value"
    return {label + " (runs)" * bool(runs): _ARROW | NEUTRAL}


def draw_alone(axes: Axes, arrows: Arrows) -> None:
    """Without a density, the axis is that of the probability."""
    scale_axis(axes, "y", True, 0, 1 / _FULL, pad=0.0)
    axes.set_ylabel("probability")
    _draw(axes, arrows, has_numbers=False)


def draw_over_density(axes: Axes, arrows: Arrows) -> None:
    """An arrow's height is its share of the panel's. Numbers say so too, if they have room."""
    places = np.unique([_place(axes, value) for atoms, _ in arrows for value in atoms["value"]])
    if not places.size:
        return
    has_numbers = bool((np.diff(places) > _TEXT_APART).all())
    if has_numbers:  # on either kind of axis
        _, top = (axes.transAxes - axes.transData).transform((0, 1 + _TEXT_ROOM * len(arrows)))
        axes.set_ylim(top=top)
    else:
        remark(axes, "an arrow of full height is 100%", top=True)
    _draw(axes, arrows, has_numbers)


def _place(axes: Axes, value: float) -> float:
    """Return where an arrow stands, as a share of the panel's width."""
    inside = np.clip(value, *axes.get_xlim())
    at, _ = axes.transLimits.transform(axes.transScale.transform((inside, 1)))
    return float(np.clip(at, 0.02, 0.98))


def _draw(axes: Axes, arrows: Arrows, has_numbers: bool) -> None:
    for order, (atoms, color) in enumerate(arrows):
        in_panel: Style = {"color": color, "transform": axes.transAxes}
        columns = (atoms[name] for name in ("value", "exact_share", "sampled_share"))
        for value, share, sampled in zip(*columns, strict=True):
            place = _place(axes, value)
            axes.plot([place, place], [0, _FULL * share], markevery=[1], **_ARROW, **in_panel)
            if not has_numbers:
                axes.plot(place, _FULL * sampled, **_SAMPLED, **in_panel)
                continue
            text = f"{share:.1%}" + ("" if np.isnan(sampled) else f" ({sampled:.1%})")
            inwards, side = (0.02, "left") if place < 0.5 else (-0.02, "right")
            look: Style = {"ha": side, "va": "top", "size": "small", "bbox": BACKING, **in_panel}
            axes.text(place + inwards, 0.97 - _TEXT_LINE * order, text, **look)
