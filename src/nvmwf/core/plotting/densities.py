"""Densities of the observable at several times, a panel for each parameter set.

With an overlay the colours stand for the sets, so each time gets a panel of its own. An atom, a
value that holds a share of the probability by itself, is drawn as an arrow.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogitLocator, NullLocator
from scipy.special import expit, logit

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    APPROXIMATE,
    BACKING,
    NEUTRAL,
    PALETTE,
    STATIONARY,
    Legend,
    Style,
    drawable,
    remark,
    scale_axis,
)
from nvmwf.core.plotting.page import Page, Panel, finished, frame
from nvmwf.core.support.arrays import Bools, Columns, Floats, select_rows, stack_rows

_EXACT: Style = {"linewidth": 0.9, "zorder": 2, "gid": "exact"}
_FORMULA: Style = APPROXIMATE | {"linewidth": 0.8, "linestyle": ":"}
_BARS: Style = {"alpha": 0.25, "linewidth": 0, "zorder": 1, "gid": "runs"}
_TAIL, _LINEAR_TAIL = 1e-4, 1e-3  # of the probability, which may lie beyond each end of an axis
_END, _DIVERGENT = 0.02, 10  # a share of the axis, and the rise within it that is a divergence
_NEAR_ONE = 0.99  # from here on x gets a logit axis, which shows both ends
_CURVES = ("t", "value", "exact_density", "approx_density", "stationary_density")

_ARROW: Style = {"linewidth": 1.0, "marker": "^", "markersize": 4, "zorder": 4}
_SAMPLED: Style = {"marker": "_", "markersize": 7, "linestyle": "none", "zorder": 4, "gid": "runs"}
_VISIBLE = 5e-4  # a smaller share gets no arrow
_FULL = 0.95  # of a panel's height: the arrow of all the probability
_TEXT_ROOM, _TEXT_LINE = 0.1, 0.07  # of a panel's height, for each line of shares
_TEXT_APART = 0.85  # of a panel's width: nearer arrows leave no room for two numbers

Arrows = Sequence[tuple[Columns, Any]]  # the atoms of each law, with its colour


class _Law(NamedTuple):
    """One set at one time."""

    panel: Panel
    curve: Columns
    bars: Columns
    atoms: Columns
    style: Style  # of its markers


def draw(page: Page, tables: dict[str, dict[str, Columns]]) -> Figure:
    """Each set has the `bins` of its histogram, and the `curves` of its densities."""
    times = np.unique(tables[page.panels[0]["name"]]["bins"]["t"]).tolist()
    digits = labels.digits_apart(times, 2)
    names = [f"{page.label('t')} = ${labels.number(time, digits, times)}$" for time in times]
    plots, headings, notes = [], [], list[list[str]]()
    for group in page.groups:
        at_times = [[_law(page, x, tables[x["name"]], times, t) for x in group] for t in times]
        if page.overlay:
            plots += at_times
            headings += [[*page.heading(group), name] for name in names]
        else:
            plots.append([law for (law,) in at_times])
            headings.append(page.heading(group))
        of_group = page.notes(group, lambda panel: panel["note"].split("; "))
        notes += [of_group] * (len(plots) - len(notes))
    figure, stacks = frame(page, _legend(page, plots, names), notes, headings=headings)
    for laws, (axes,) in zip(plots, stacks, strict=True):
        _plot(axes, laws, page)
    return finished(page, figure)


def _law(page: Page, panel: Panel, table: dict[str, Columns], times: list[float], t: float) -> _Law:
    bins, curve = (select_rows(part, part["t"] == t) for part in (table["bins"], table["curves"]))
    # Bars end where the runs do. A marker stands for its whole bin, unless that is a whole tail.
    is_cut = np.full(bins["t"].size, _has_bars(page))
    is_cut[[0, -1]] = True
    ends = {end: np.where(is_cut, bins[f"runs_{end}"], bins[end]) for end in ("left", "right")}
    occupied = select_rows(bins | ends, (bins["count"] > 0) & np.isnan(bins["atom"]))
    left, right = occupied["left"], occupied["right"]
    bars = {"t": occupied["t"], "value": _middle(page, left, right), "left": left, "right": right}
    bars["sampled_density"] = occupied["count"] / (page.runs * (right - left))
    style = page.of_set(panel, page.circles | {"color": PALETTE[times.index(t)]})
    return _Law(panel, {x: curve[x] for x in _CURVES}, bars, visible_atoms(bins, page.runs), style)


def _middle(page: Page, left: Floats, right: Floats) -> Floats:
    """Return the middle of each bin as the axis shows it. For x that is in the log-odds."""
    there, back = np.log, np.exp
    if labels.observable(page.panels[0]) == "x":
        (left, right), there, back = np.clip([left, right], 0, 1), logit, expit
    with np.errstate(all="ignore"):
        scaled = (there(left) + there(right)) / 2
    is_scaled = np.isfinite(scaled) & (not page.is_linear("x", page.linear))
    return np.where(is_scaled, back(scaled), (left + right) / 2)


def _has_bars(page: Page) -> bool:
    """Bars have no foot on a logarithmic axis, and those of overlaid sets would hide each other."""
    return page.is_linear("y", page.linear) and not page.overlay


def _legend(page: Page, plots: list[list[_Law]], times: list[str]) -> Legend:
    laws, legend = [law for plot in plots for law in plot], {}
    if any(law.bars["t"].size for law in laws):
        runs = _BARS | {"linewidth": 6} if _has_bars(page) else page.circles
        legend = page.sampled(runs | NEUTRAL)
    for label, column, line in (
        ("Eq. (13)", "approx_density", _FORMULA),
        ("stationary", "stationary_density", STATIONARY),
    ):
        if any(np.isfinite(law.curve[column]).any() for law in laws):
            legend[label] = line
    if legend:
        legend = {"exact": _EXACT | NEUTRAL} | legend
    legend |= atom_legend(stack_rows(law.atoms for law in laws), page.runs)
    if not page.overlay and (page.runs or any(x["start"] != "stationary" for x in page.panels)):
        legend |= {t: {"color": x, "gid": None} for t, x in zip(times, PALETTE, strict=False)}
    return legend


def _plot(axes: Axes, laws: list[_Law], page: Page) -> None:
    for law in laws:
        for part in (law.curve, law.bars, law.atoms):
            page.record(law.panel, {name: x for name, x in part.items() if name != "absorbed"})
    tail = _LINEAR_TAIL if page.is_linear("x", page.linear) else _TAIL
    bulk = stack_rows(select_rows(law.curve, _is_bulk(law.curve, tail)) for law in laws)
    bars, single = stack_rows(law.bars for law in laws), stack_rows(law.atoms for law in laws)
    _scale_x(axes, np.append(bulk["value"], bars["value"]), single["value"], page)
    axes.set_xlabel(page.observable)
    arrows = [(law.atoms, law.style["color"]) for law in laws]
    if not bulk["value"].size and not bars["value"].size:
        return draw_atoms_alone(axes, arrows)

    axes.set_ylabel(page.of_observable("$P(@, t)$", "density"))
    linear = page.is_linear("y", page.linear)
    scale_axis(axes, "y", linear, 0, bars["sampled_density"], bulk["exact_density"])
    if linear:
        axes.set_ylim(bottom=0)
        _cut_off_divergence(axes, bulk)
    for law in laws:
        _histogram(axes, law, page)
        value, color = law.curve["value"], law.style["color"]
        axes.plot(value, drawable(law.curve["exact_density"], linear), color=color, **_EXACT)
        axes.plot(value, law.curve["approx_density"], **page.of_set(law.panel, _FORMULA))
    for panel in {law.panel["name"]: law.panel for law in laws}.values():
        curve = stack_rows(law.curve for law in laws if law.panel is panel)
        order = np.argsort(curve["value"])
        line = page.of_set(panel, STATIONARY)
        axes.plot(curve["value"][order], curve["stationary_density"][order], **line)
    return draw_atoms_over_density(axes, arrows)


def _histogram(axes: Axes, law: _Law, page: Page) -> None:
    heights = law.bars["sampled_density"]
    if not heights.size:
        return
    if not _has_bars(page):
        axes.plot(law.bars["value"], heights, **law.style)
        return
    left, right = np.clip([law.bars["left"], law.bars["right"]], *axes.get_xlim())
    edges = np.unique([left, right])
    steps = np.zeros(edges.size)
    np.maximum.at(steps, np.searchsorted(edges, left), heights)
    axes.fill_between(edges, steps, step="post", color=law.style["color"], **_BARS)


def _cut_off_divergence(axes: Axes, curves: Columns) -> None:
    """Let a density that diverges at an end leave the panel, which it would flatten. Say so."""
    value, density = curves["value"], curves["exact_density"]
    if not value.size or value.min() < value[density.argmax()] < value.max():
        return
    margin = _END * np.ptp(value)
    inner = density[(value > value.min() + margin) & (value < value.max() - margin)]
    if inner.size and density.max() > _DIVERGENT * inner.max():
        scale_axis(axes, "y", True, 0, 2 * inner.max(), pad=0.0)
        remark(axes, f"rises to ${labels.number(float(density.max()), 2)}$ at an end", top=True)


def _is_bulk(curve: Columns, tail: float) -> Bools:
    """Mark the points of a curve that lie between its two tails, and in no deep valley."""
    value, density = curve["value"], curve["exact_density"]
    if value.size < 2 or not density.any():
        return np.zeros(value.size, bool)
    mass = density * np.gradient(value)
    # The least likely points that together hold `tail` are left out.
    order = np.argsort(density)
    least = density[order][np.searchsorted(np.cumsum(mass[order]), tail * mass.sum())]
    below, above = np.cumsum(mass), np.cumsum(mass[::-1])[::-1]
    return np.asarray((density >= least) & (np.minimum(below, above) >= tail * mass.sum()))


def _scale_x(axes: Axes, values: Floats, single: Floats, page: Page) -> None:
    """The ends of x and y may lie beyond the axis, but the `single` values of a formula do not."""
    symbol = labels.observable(page.panels[0])
    both = np.append(values, single) if symbol == "v" or not values.size else values
    suits_linear = page.linear or (symbol == "v" and bool((both <= 0).any()))
    whole = [0, 1] * (symbol == "x" and page.is_linear("x", suits_linear))
    linear = page.scale(axes, "x", suits_linear, both, whole, pad=0.02)
    inside = both[(both > 0) & (both < 1)]
    is_free = symbol == "x" and not linear and not (page.style.get("xscale") or page.limits("x"))
    if is_free and inside.max(initial=0) > _NEAR_ONE:
        axes.set_xlim(inside.min() / 2, (1 + inside.max()) / 2)
        axes.set_xscale("logit", one_half="0.5")
        axes.xaxis.set(major_locator=LogitLocator(nbins=3), minor_locator=NullLocator())


def visible_atoms(bins: Columns, runs: int) -> Columns:
    """Return the atoms among the `bins`, with their exact and their sampled shares."""
    share = bins["exact_density"] * (bins["right"] - bins["left"])
    atoms = {"t": bins["t"], "value": bins["atom"], "absorbed": bins["absorbed"]}
    atoms |= {"exact_share": share, "sampled_share": bins["count"] / (runs or np.nan)}
    return select_rows(atoms, ~np.isnan(bins["atom"]) & (share >= _VISIBLE))


def atom_legend(atoms: Columns, runs: int) -> Legend:
    if not atoms["t"].size:
        return {}
    label = "absorbed share" if atoms["absorbed"].all() else "share at one value"
    return {label + " (runs)" * bool(runs): _ARROW | NEUTRAL}


def draw_atoms_alone(axes: Axes, arrows: Arrows) -> None:
    """Without a density, the axis is that of the probability."""
    scale_axis(axes, "y", True, 0, 1 / _FULL, pad=0.0)
    axes.set_ylabel("probability")
    _draw_arrows(axes, arrows, has_numbers=False)


def draw_atoms_over_density(axes: Axes, arrows: Arrows) -> None:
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
    _draw_arrows(axes, arrows, has_numbers)


def _place(axes: Axes, value: float) -> float:
    """Return where an arrow stands, as a share of the panel's width."""
    inside = np.clip(value, *axes.get_xlim())
    at, _ = axes.transLimits.transform(axes.transScale.transform((inside, 1)))
    return float(np.clip(at, 0.02, 0.98))


def _draw_arrows(axes: Axes, arrows: Arrows, has_numbers: bool) -> None:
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
