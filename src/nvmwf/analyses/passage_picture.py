"""The exact density of the passage time over the sampled histogram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    EXACT,
    THEORY,
    Style,
    drawable,
    gaps_in_theory,
    if_out_of_sight,
    remark,
    scale_axis,
)
from nvmwf.core.plotting.page import Page, Panel, finished, frame
from nvmwf.core.support.arrays import Columns, Floats

_DENSITY: Style = EXACT | {"linewidth": 1.2}
_HEADROOM, _LOG_HEADROOM = 1.4, 10.0  # times the tallest bar, which leaves room for the mean
_FAINTEST = 1e-4  # of the tallest bar, down to which a logarithmic axis goes at least
_THEORY = "theory_passage_density"
_TOO_LONG = r"$\langle T \rangle > 10^{300}$"
_AT_ONCE = "starts on a threshold"


def draw(page: Page, tables: dict[str, Columns]) -> Figure:
    # On semi-logarithmic axes the density is per unit of ln T: equal areas are equal probabilities.
    per_log = page.is_linear("y", True) and not page.is_linear("x", False)
    shown = {
        each["name"]: _curves(page, each, tables[each["name"]], per_log) for each in page.panels
    }
    suffix = "_per_log_time" * per_log

    def notes(panel: Panel) -> list[str]:
        table, found = tables[panel["name"]], []
        if page.overlay:  # a panel of one set says these itself
            found += [_censored(table), _AT_ONCE * (not table["right"][-1])]
        if _THEORY in (curves := shown[panel["name"]]):
            found.append(gaps_in_theory(curves[_THEORY], page.is_linear("y", True)))
        return found

    runs = page.circles if _has_markers(page) else page.bars | {"linewidth": 6}
    legend = page.sampled(runs) | {"exact": page.of_all_sets(_DENSITY)}
    figure, stacks = frame(
        page,
        page.with_theory(legend, bool(page.theory)),
        [page.notes(group, notes) for group in page.groups],
        headings=[[*page.heading(group), _until(page, group)] for group in page.groups],
    )
    for group, (axes,) in zip(page.groups, stacks, strict=True):
        axes.set_xlabel(page.label("passage_time", "passage time $T$"))
        axes.set_ylabel(page.label("passage_density", r"$T\,p(T)$" if per_log else "$p(T)$"))
        if not (moving := [panel for panel in group if shown[panel["name"]]]):
            axes.set(xticks=[], yticks=[])
            remark(axes, f"{_AT_ONCE}: $T = 0$", top=True)
            continue
        _scales(page, axes, [shown[panel["name"]] for panel in moving], suffix)
        for panel in moving:
            page.record(panel, shown[panel["name"]])
            _draw_set(page, axes, panel, shown[panel["name"]], suffix)
        if not page.overlay:
            _say_mean(axes, tables[group[0]["name"]])
    return finished(page, figure)


def _has_markers(page: Page) -> bool:
    """Bars would hide each other, and have no foot on a logarithmic axis."""
    return bool(page.overlay) or not page.is_linear("y", True)


def _curves(page: Page, panel: Panel, table: Columns, per_log: bool) -> Columns:
    """Return the densities of a set, or nothing if it starts on a threshold."""
    if not table["right"][-1]:
        return {}
    curves = {key: table[key] for key in ("t", "left", "right", "sampled_density", "exact_density")}
    curves |= page.theory_columns(panel, table["t"])
    if per_log:
        left, right = table["left"], table["right"]
        for name in [*curves][3:]:
            is_bar = name == "sampled_density"
            times = (right - left) / np.log(right / left) if is_bar else table["t"]
            curves[f"{name}_per_log_time"] = curves[name] * times
    return curves


def _until(page: Page, group: list[Panel]) -> str:
    """Name the thresholds: as numbers if the sets of the panel share them, and else as typed."""
    ends = []
    for end in (end for end in ("lower", "upper") if end in group[0]):
        is_shared = len({panel[end] for panel in group}) == 1
        if end == page.overlay and not is_shared:
            ends.append(page.label(end))
        else:
            ends.append(f"${labels.number((group[0] if is_shared else group[0]['typed'])[end])}$")
    return f"\nuntil $X$ = {' or '.join(ends)}"


def _scales(page: Page, axes: Axes, sets: list[Columns], suffix: str) -> None:
    def joined(name: str) -> Floats:
        return np.concatenate([curves.get(name, np.empty(0)) for curves in sets])

    page.scale(axes, "x", False, joined("left"), joined("right"), pad=0.0)
    sampled, exact = joined(f"sampled_density{suffix}"), joined(f"exact_density{suffix}")
    tallest, linear = np.nanmax([0, *sampled, *exact]) or 1.0, page.is_linear("y", True)
    extent = [0, tallest] if linear else [*sampled, tallest, _FAINTEST * tallest]
    extent += [*if_out_of_sight(joined(_THEORY + suffix), [extent], linear)]
    headroom = 1.05 if page.overlay else _HEADROOM if linear else _LOG_HEADROOM
    scale_axis(axes, "y", linear, extent, headroom * np.nanmax(extent), pad=0.0 if linear else 0.05)


def _draw_set(page: Page, axes: Axes, panel: Panel, curves: Columns, suffix: str) -> None:
    def shown(name: str) -> Floats:
        return np.asarray(drawable(curves[name + suffix], page.is_linear("y", True)))

    if _has_markers(page):
        axes.plot(curves["t"], shown("sampled_density"), **page.of_set(panel, page.circles))
    elif page.runs:
        edges = np.append(curves["left"], curves["right"][-1])
        axes.stairs(shown("sampled_density"), edges, fill=True, **page.bars)
    axes.plot(curves["t"], shown("exact_density"), **page.of_set(panel, _DENSITY))
    if _THEORY in curves:
        axes.plot(curves["t"], shown(_THEORY), **page.of_set(panel, THEORY))


def _censored(table: Columns) -> str:
    return f"{table['censored'][0]} runs censored" if table["censored"][0] else ""


def _say_mean(axes: Axes, table: Columns) -> None:
    mean = float(table["mean"][0])
    if np.isnan(mean):  # a table has no source if even the curves were too long to compute
        said = r"$\langle T \rangle$ not found" if table["source"][0] else _TOO_LONG
    else:
        said = f"$\\langle T \\rangle = {labels.number(mean, 3)}$"
    remark(axes, f"{said}\n{_censored(table)}".strip(), top=True)
