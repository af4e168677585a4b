"""The variance's exponent against the swept parameter."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from nvmwf.core.models.base import STATIONARY
from nvmwf.core.plotting.axes import (
    APPROXIMATE,
    EXACT,
    NEUTRAL,
    Legend,
    Style,
    distinct_styles,
    remark,
)
from nvmwf.core.plotting.labels import plain
from nvmwf.core.plotting.page import Page, finished, frame
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.checks import no_error_note

_PREDICTED: Style = APPROXIMATE | {"linewidth": 0.8, "zorder": 1}
_EXACT: Style = EXACT | {"marker": "x", "markersize": 4, "linestyle": "none"}
_COLUMNS = ("gamma_theory", "gamma_exact", "gamma_simulated", "gamma_low", "gamma_high")
_ASIDE, _ALL_ASIDE = 4.5, 20  # points between the families' markers, and for all together
_MARGIN = 0.07  # of the axis, which leaves room for them
_WIDE_RANGE = 30  # the ratio from which the axis is logarithmic
# Eq. (16) goes as one over these; along any other parameter it is constant.
_DIVISORS: dict[str, Any] = {"alpha": lambda alpha: alpha, "eta": lambda eta: 1 - eta}


def draw(page: Page, rows: dict[str, dict[str, Any]]) -> Figure:
    """Draw gamma against one swept key. The other sweeps make families of markers."""
    page, panels = replace(page, named="exponent"), page.panels
    key = _key_on_axis(panels)
    family_of = np.array(_family_names(page, key))
    families = _family_styles(page, family_of.tolist())
    several = len(families) > 1
    x = np.array([_value(panel, key) for panel in panels])
    theory, exact, simulated, low, high = (
        np.array([rows[panel["name"]][column] for panel in panels]) for column in _COLUMNS
    )
    for panel in panels:
        drawn = {column: rows[panel["name"]][column] for column in _COLUMNS}
        page.record(panel | {"swept": panel["swept"] | {key: _value(panel, key)}}, drawn)
    legend = _legend(page, families, predicted=bool(np.isfinite(theory).any()))
    notes = _notes(theory, exact, several)
    if lacking := int((np.isfinite(simulated) & np.isnan(low)).sum()):
        notes.append(no_error_note("exponent", f" in {lacking} of {x.size} sets"))
    figure, [[axes]] = frame(page, legend, [notes], headings=[[]])

    aside = min(_ASIDE, _ALL_ASIDE / len(families))
    for index, (name, style) in enumerate(families.items()):
        in_family, shift = family_of == name, aside * (index - (len(families) - 1) / 2)
        cross = _EXACT | {"color": style["color"]} if several else _EXACT
        moved: Style = {"transform": offset_copy(axes.transData, figure, shift, units="points")}
        _predicted(axes, key, x[in_family], theory[in_family])
        bars: Style = moved | {"color": style["color"], "linewidth": 0.7, "gid": "runs"}
        axes.vlines(x[in_family], low[in_family], high[in_family], **bars)
        axes.plot(x[in_family], simulated[in_family], **style, **moved)
        axes.plot(x[in_family], exact[in_family], **cross, **moved)
    if page.is_bare and (unfitted := np.unique(x[np.isnan(exact)]).tolist()):  # no foot says so
        remark(axes, f"no fit at {page.label(key)} = {', '.join(map(plain, unfitted))}", top=True)
    is_wide = x.min() > 0 and x.max() > _WIDE_RANGE * x.min()
    page.scale(axes, "x", not is_wide, x, pad=_MARGIN)
    page.scale(axes, "y", True, low, high, simulated, exact, theory)
    axes.set(xlabel=page.label(key), ylabel=page.label("exponent", r"$\gamma$"))
    return finished(page, figure)


def _key_on_axis(panels: list[dict[str, Any]]) -> str:
    """Return the swept key that has the most values, all of which are numbers."""
    numeric = [k for k in panels[0]["swept"] if all(p["swept"][k] != STATIONARY for p in panels)]
    return str(max(numeric or ["agents"], key=lambda k: len({_value(p, k) for p in panels})))


def _family_names(page: Page, key: str) -> list[str]:
    """Name each set by the keys that vary, but for `key`."""
    sweeps = [panel["swept"] for panel in page.panels]
    others = [k for k in sweeps[0] if k != key and len({swept[k] for swept in sweeps}) > 1]
    return [", ".join(page.assignments({k: swept[k] for k in others})) for swept in sweeps]


def _family_styles(page: Page, names: list[str]) -> Legend:
    families = [*dict.fromkeys(names)]
    styles = distinct_styles(len(families)) if len(families) > 1 else [{}]
    return {name: page.circles | style for name, style in zip(families, styles, strict=True)}


def _legend(page: Page, families: Legend, predicted: bool) -> Legend:
    several = len(families) > 1
    neutral = NEUTRAL if several else {}
    legend = {f"{page.sampled_label}, 99% interval": page.circles | neutral} if page.runs else {}
    if predicted:
        legend["Eq. (16)"] = _PREDICTED
    legend["exact"] = _EXACT | neutral
    return legend | {name: x | {"gid": None} for name, x in families.items()} if several else legend


def _notes(theory: Floats, exact: Floats, several: bool) -> list[str]:
    notes = ["markers are set side by side"] if several else []
    if unfitted := int(np.isnan(exact).sum()):
        notes.append(f"no fit for {unfitted} of {exact.size} sets: see the summary")
        if np.isnan(theory).all():
            notes.append("where the paper predicts no exponent, give the times to fit as window")
    return notes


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
