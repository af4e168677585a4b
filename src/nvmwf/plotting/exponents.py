"""The variance's exponent against the swept parameter."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from nvmwf.models.base import STATIONARY
from nvmwf.plotting import labels
from nvmwf.plotting.axes import log_axis
from nvmwf.plotting.frame import frame
from nvmwf.plotting.page import APPROXIMATE, EXACT, MARKERS, PALETTE, Legend, Page, Style
from nvmwf.support.arrays import Floats

_PREDICTED: Style = APPROXIMATE | {"linewidth": 0.8, "zorder": 1}
_EXACT: Style = EXACT | {"marker": "x", "markersize": 4, "linestyle": "none"}
_ASIDE = 4.5  # points between the families' markers
# Eq. (16) goes as one over these; along any other parameter it is constant.
_DIVISORS: dict[str, Any] = {"alpha": lambda alpha: alpha, "eta": lambda eta: 1 - eta}


def draw(page: Page, rows: dict[str, dict[str, Any]]) -> Figure:
    panels = page.panels
    # With several sweeps, the longest goes on the axis and the others make families.
    numeric = [k for k in panels[0]["swept"] if all(p["swept"][k] != STATIONARY for p in panels)]
    key = max(numeric or ["agents"], key=lambda k: len({_value(p, k) for p in panels}))
    others = [
        k for k in panels[0]["swept"] if k != key and len({p["swept"][k] for p in panels}) > 1
    ]
    family_of = np.array(
        [", ".join(labels.assignments({k: p["swept"][k] for k in others})) for p in panels]
    )
    families = {
        name: page.circles
        | {"color": PALETTE[n % len(PALETTE)], "marker": MARKERS[n % len(MARKERS)]}
        for n, name in enumerate(dict.fromkeys(family_of.tolist()))
    }
    neutral = {"color": "0.3"} if others else {}
    x = np.array([_value(panel, key) for panel in panels])
    theory, exact, simulated, low, high = (
        np.array([rows[panel["name"]][f"gamma_{name}"] for panel in panels])
        for name in ("theory", "exact", "simulated", "low", "high")
    )
    legend: Legend = {}
    if page.runs:
        legend[f"{page.sampled_label}, 99% interval"] = page.circles | neutral
    if np.isfinite(theory).any():
        legend["Eq. (16)"] = _PREDICTED
    legend |= {"exact": _EXACT | neutral} | (families if others else {})
    notes = ["markers are set side by side"] * bool(others)
    if unfitted := int(np.isnan(exact).sum()):
        notes.append(f"no fit for {unfitted} of {len(panels)} sets: see the summary")
        if np.isnan(theory).all():
            notes.append("where the paper predicts no exponent, give the times to fit as window")
    figure, [[axes]] = frame(page, legend, [notes], headings=[""])

    aside = min(_ASIDE, 20 / len(families))
    for index, (name, style) in enumerate(families.items()):
        own, shift = family_of == name, aside * (index - (len(families) - 1) / 2)
        style, cross = (
            (style, _EXACT | {"color": style["color"]}) if others else (page.circles, _EXACT)
        )
        moved: Style = {"transform": offset_copy(axes.transData, figure, shift, units="points")}
        _predicted(axes, key, x[own], theory[own])
        axes.vlines(x[own], low[own], high[own], style["color"], linewidth=0.7, **moved)
        axes.plot(x[own], simulated[own], **style, **moved)
        axes.plot(x[own], exact[own], **cross, **moved)
    axes.update_datalim(
        np.column_stack([np.tile(x, 4), np.concatenate([low, high, exact, theory])])
    )
    axes.update_datalim([(x.min(), 0), (x.max(), 0)], updatey=False)
    axes.margins(x=0.07)
    if x.min() > 0 and x.max() > 30 * x.min():
        log_axis(axes, "x", x, pad=0.07)
    axes.set(xlabel=f"${labels.symbol(key)}$", ylabel=r"$\gamma$")
    return figure


def _predicted(axes: Axes, key: str, x: Floats, theory: Floats) -> None:
    """Draw each branch of Eq. (16) over the values at which it holds."""
    divisor = _DIVISORS.get(key, np.ones_like)
    for branch in (theory > 0, theory < 0):
        if branch.any():
            first, last = x[branch].min(), x[branch].max()
            spaced = np.geomspace if first * last > 0 else np.linspace
            between = spaced(first, last, 200)
            curve = theory[branch][0] * divisor(x[branch][0]) / divisor(between)
            axes.plot(between, curve, **_PREDICTED, marker="_" * int(first == last))


def _value(panel: dict[str, Any], key: str) -> float:
    return float((panel | panel["swept"])[key])
