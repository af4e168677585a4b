"""Each quantity of a sweep against the scanned key, with a curve for each other combination."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.analyses.scans.quantities import AVERAGE, DEFAULTS
from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    NEUTRAL,
    PALETTE,
    THEORY,
    Legend,
    Style,
    distinct_styles,
    drawable,
    gaps_in_theory,
    if_out_of_sight,
    remark,
    uncrowded,
)
from nvmwf.core.plotting.page import Page, Panel, finished, frame
from nvmwf.core.support.arrays import Columns, Floats, select_rows, stack_rows

_WIDE, _TALL = 10, 100  # ratios of largest to smallest from which an axis may be logarithmic
_ROUNDING = 1e-9  # a quantity that varies by a smaller share of its size is constant
_COLUMNS = ("t", "quantity", "exact", "sampled", "sampled_se", "theory")
_EXACT: Style = {"linewidth": 1.0, "gid": "exact"}
_IN_WORDS = {
    "passage_mean": r"mean passage time $\langle T \rangle$",
    "lower_mean": "mean time to the lower end",
    "upper_mean": "mean time to the upper end",
    "lower_probability": "probability of the lower end",
    "decades": "decades of the power law",
    "upper_probability": "probability of the upper end",
}


def draw(page: Page, scan: dict[str, Any]) -> Figure:
    """`scan` has the rows of its `sets`, any `quantities` of the user's, and `notes` on each.

    `unresolved` names the quantities in which 0 stands for a value below its error.
    """
    key, typed = page.panels[0]["scan"], scan["quantities"]
    tables = {x["name"]: _with_theory(page, x, scan["sets"][x["name"]]) for x in page.panels}
    members: dict[str, list[Panel]] = {}
    for panel in sorted(page.panels, key=lambda panel: panel["curve"][0]):
        members.setdefault(", ".join(page.assignments(panel["curve"][1])), []).append(panel)
    for family in members.values():
        family.sort(key=lambda panel: panel["swept"].get(key, 0))
    curves = {
        name: stack_rows(tables[x["name"]] for x in family) for name, family in members.items()
    }
    styles = dict(zip(curves, distinct_styles(len(curves)), strict=True))
    every = stack_rows(curves.values())

    shown = list(typed) or _informative_defaults(page, every)
    headings = [_heading(page, (typed or DEFAULTS)[name]) for name in shown]
    rows = {name: _rows(every, name) for name in shown}
    suits_linear = {name: _suits_linear(rows[name], name in scan["unresolved"]) for name in shown}
    plots = {name: replace(page, named=name) for name in shown}
    notes = [[*_lacking(plots[x], rows[x], suits_linear[x]), *scan["notes"][x]] for x in shown]
    unlabelled = [name for name in typed if not page.label(name, "") and name != typed[name]]
    formulas = [*page.formulas, *(f"{name} = {typed[name]}" for name in unlabelled)]
    legend = _legend(page, styles, bool(np.isfinite(every["sampled"]).any()))
    figure, stacks = frame(replace(page, formulas=formulas), legend, notes, headings=headings)
    for name, (axes,) in zip(shown, stacks, strict=True):
        _scales(axes, rows[name], key, plots[name], suits_linear[name])
        if page.is_bare and (lacking := int((~np.isfinite(rows[name]["exact"])).sum())):
            remark(axes, f"{lacking} of {rows[name][key].size} points have no exact value")
        for panel in itertools.chain(*members.values()):
            row = _rows(tables[panel["name"]], name)
            page.record(panel, {column: row[column] for column in _COLUMNS if column in row})
        for curve, style in styles.items():
            _curve(axes, _rows(curves[curve], name), key, style, page)
        axes.set(xlabel=page.label(key), ylabel=_label(page, name, (typed or DEFAULTS)[name]))
    return finished(page, figure)


def _with_theory(page: Page, panel: Panel, rows: Columns) -> Columns:
    if not page.theory:
        return rows
    values = page.theory_columns(panel, rows.get("t", np.array([panel["last_time"]])))
    chosen = [rows["quantity"] == name.removeprefix("theory_") for name in values]
    return rows | {"theory": np.select(chosen, [*values.values()], np.nan)}


def _informative_defaults(page: Page, table: Columns) -> list[str]:
    """Return the default quantities that differ between the sets, or else the first of them."""
    names = [name for name in DEFAULTS if name in table["quantity"]]
    if not page.panels[0]["has_both_ends"] and "upper_probability" not in page.theory:
        names = [name for name in names if name != "upper_probability"]

    def tells(name: str) -> bool:
        exact = _rows(table, name)["exact"]
        if name == "passage_mean":  # it was asked for, so even a constant is a result
            return bool(np.isfinite(exact).any())
        return not np.allclose(exact, exact[0], rtol=_ROUNDING, atol=0, equal_nan=True)

    return [name for name in names if name in page.theory or tells(name)] or names[:1]


def _label(page: Page, name: str, formula: str) -> str:
    if name in ("mean", "variance") and formula == DEFAULTS[name]:
        return page.moment_label(name)
    return page.label(name, _IN_WORDS.get(name) if formula == name else None)


def _rows(table: Columns, quantity: str) -> Columns:
    return select_rows(table, table["quantity"] == quantity)


def _legend(page: Page, styles: dict[str, Style], has_runs: bool) -> Legend:
    neutral = NEUTRAL if len(styles) > 1 else {"color": PALETTE[0]}
    legend: Legend = {"exact": _EXACT | neutral} if has_runs or page.theory else {}
    legend |= page.sampled(page.circles | neutral) if has_runs else {}
    legend = {k: x | neutral for k, x in page.with_theory(legend, bool(page.theory)).items()}
    has_markers = has_runs and not page.hides("runs")
    return legend | page.curve_legend(styles, has_markers) if len(styles) > 1 else legend


def _heading(page: Page, formula: str) -> list[str]:
    """Name the times that the formula's terms are about."""
    kinds, first = set(AVERAGE.findall(formula)), page.panels[0]
    last, parts = page.assignments({"t": first["last_time"]})[0], []
    if "average" in kinds:
        begin = page.assignments({"t": first["first_time"]})[0]
        parts.append(f"from {begin} to ${labels.number(first['last_time'])}$")
    is_stationary = all(panel["is_stationary"] for panel in page.panels)
    if kinds - {"average"} and first["scan"] != "t" and not is_stationary:
        parts.append(f"at {last}")
    return parts


def _lacking(page: Page, rows: Columns, suits_linear: bool) -> list[str]:
    notes = []
    lacking = int((np.isnan(rows["sampled"]) & ~np.isnan(rows["exact"])).sum())
    if page.runs and lacking and rows["quantity"][0] not in page.panels[0]["only_exact"]:
        count = f"{lacking} points" if "t" in rows else f"{lacking} sets"
        notes.append(f"no marker for {count}: their runs give no estimate by the last time")
    if rows["quantity"][0] in page.theory:
        notes.append(gaps_in_theory(rows["theory"], page.is_linear("y", suits_linear)))
    return notes


def _suits_linear(rows: Columns, has_unresolved: bool) -> bool:
    """Take a log axis for positive values over a wide range, some of which may be too small."""
    exact = rows["exact"][rows["exact"] != 0] if has_unresolved else rows["exact"]
    return not _spans(exact, _TALL) or rows["quantity"][0] == "upper_probability"


def _scales(axes: Axes, rows: Columns, key: str, page: Page, suits_linear: bool) -> None:
    """The axis of the key is logarithmic only if its values crowd at the lower end."""
    x = np.unique(rows[key].astype(float))
    geometric = np.diff(x).max(initial=0) > 2 * np.diff(x).min(initial=np.inf) or x.size == 2
    is_even = page.linear if key == "t" else not (_spans(x, _WIDE) and geometric)
    page.scale(axes, "x", is_even, x, pad=0.03)
    rows = page.in_view(rows, key)
    linear, error = page.is_linear("y", suits_linear), rows["sampled_se"]
    runs = [rows["sampled"], rows["sampled"] - error * linear, rows["sampled"] + error]
    extent = [rows["exact"], *([] if page.hides("runs") else runs)]
    guide = if_out_of_sight(rows.get("theory", np.empty(0)), extent, linear)
    page.scale(axes, "y", suits_linear, *extent, guide, pad=0.06)


def _spans(values: Floats, ratio: float) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() / ratio >= finite.min())


def _curve(axes: Axes, rows: Columns, key: str, style: Style, page: Page) -> None:
    x, linear = rows[key].astype(float), axes.get_yscale() == "linear"
    sampled, error = drawable(rows["sampled"], linear), rows["sampled_se"]
    lone = "_" if x.size == 1 else ""
    color: Style = {"color": style["color"]}
    axes.plot(x, drawable(rows["exact"], linear), marker=lone, **_EXACT | color)
    markers: Style = page.circles | style | {"zorder": 3}
    axes.plot(x, sampled, **uncrowded(axes, x.size, markers) if key == "t" else markers)
    low = np.maximum(sampled - error, axes.get_ylim()[0])
    axes.vlines(x, low, sampled + error, **page.line | color)
    if rows["quantity"][0] in page.theory:
        axes.plot(x, drawable(rows["theory"], linear), marker=lone, **THEORY | color)
