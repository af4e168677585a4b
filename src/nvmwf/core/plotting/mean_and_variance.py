"""The paper's layout: means above variances, and on request their local exponent."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    APPROXIMATE,
    EXACT,
    FINITE_STATIONARY,
    STATIONARY,
    THEORY,
    Legend,
    Style,
    drawable,
    error_bars,
    gaps_in_theory,
    if_out_of_sight,
    uncrowded,
)
from nvmwf.core.plotting.page import Page, Panel, finished, frame
from nvmwf.core.statistics.exponents import slopes
from nvmwf.core.support.arrays import Columns, select_rows
from nvmwf.core.support.checks import no_error_note, zero_note

_MOMENTS = ("mean", "variance")
# Each column of a moment @, and what hides it. The exact curve always sets the axes.
_KIND_OF = {
    "@": "runs",
    "@_se": "runs",
    "exact_@": None,
    "approx_@": "approximation",
    "stationary_@": "stationary",
    "finite_stationary_@": "stationary",
    "theory_@": "theory",
}
_PREDICTED = APPROXIMATE | {"linewidth": 0.7, "linestyle": (0, (7, 2))}
_MOST_CIRCLES = 150  # more times are drawn as a line
_VISIBLE = 0.015  # of a panel's height
_FAR = 4.0  # times the range of the curves


def draw(page: Page, curves: dict[str, Columns]) -> Figure:
    """Draw the moments against time.

    Each table has the columns of the moments, analytic and exact tables. It also has the finite
    chain's `finite_stationary_mean`, and `zero_mean_error`; likewise for the variance.
    """
    tables = {panel["name"]: _table(page, panel, curves[panel["name"]]) for panel in page.panels}
    plots = [_Plot(page, group, tables, moment) for group in page.groups for moment in page.moments]
    has_finite_line = any(plot.has_finite_line for plot in plots)
    legend = _legend(page, [*tables.values()], has_finite_line)
    notes = [page.notes(plot.group, plot.notes) for plot in plots]
    figure, stacks = frame(page, legend, notes, rows_each=len(page.moments))
    for plot, axes in zip(plots, (axes for stack in stacks for axes in stack), strict=True):
        plot.draw(axes)
    return finished(page, figure)


def _table(page: Page, panel: Panel, columns: Columns) -> Columns:
    """Note a set's numbers. Return them with the slope as one more moment, less what is hidden."""
    t, columns = columns["t"], columns | page.theory_columns(panel, columns["t"])
    names = [x.replace("@", y) for y in (*_MOMENTS, "slope") for x in _KIND_OF]
    recorded: dict[str, Any] = {name: columns[name] for name in ("t", *names) if name in columns}
    if "slope" in _chosen(page):
        for curve in ("", "exact_"):
            local = slopes(t, columns[f"{curve}variance"])
            recorded[f"{curve}variance_slope"] = columns[f"{curve}slope"] = local
        recorded["gamma_theory"] = panel["gamma"] or np.nan
        columns |= dict.fromkeys(("slope_se", "zero_slope_error"), np.zeros(t.size))
    if page.moments[0] == _chosen(page)[0]:  # and not again on another moment's page
        page.record(panel, recorded)
    for (curve, kind), moment in itertools.product(_KIND_OF.items(), page.moments):
        if (name := curve.replace("@", moment)) not in columns or page.hides(kind):
            columns[name] = np.full(t.size, np.nan)
    return columns


def _chosen(page: Page) -> Sequence[str]:
    """Return the moments of the picture, which may stand on two pages."""
    return page.style.get("panels") or _MOMENTS


def _sampled_style(page: Page, table: Columns) -> Style:
    return page.line if table["t"].size > _MOST_CIRCLES else page.circles


def _approximation(page: Page) -> tuple[str, Style]:
    label = "Eq. (25)" if labels.observable(page.panels[0]) == "x" else "Eq. (14)"
    return label, APPROXIMATE | {"linestyle": ":", "zorder": 5} if page.overlay else APPROXIMATE


def _legend(page: Page, tables: list[Columns], has_finite_line: bool) -> Legend:
    legend: Legend = page.sampled(_sampled_style(page, tables[0]))
    stationary = r"stationary, $N \to \infty$" if has_finite_line else "stationary"
    for prefix, label, style in (
        ("approx", *_approximation(page)),
        ("stationary", stationary, STATIONARY),
        ("exact", "exact", _exact_style(page)),
    ):
        columns = (table[f"{prefix}_{moment}"] for table in tables for moment in page.moments)
        if any(np.isfinite(column).any() for column in columns):
            legend[label] = page.of_all_sets(style)
    if has_finite_line:
        legend["stationary, finite $N$"] = page.of_all_sets(_finite_style(page))
    if "slope" in page.moments and any(panel["gamma"] for panel in page.panels):
        legend["Eq. (16)"] = page.of_all_sets(_PREDICTED)
    return page.with_theory(legend, bool(page.theory.keys() & page.moments))


def _exact_style(page: Page) -> Style:
    return EXACT | {"linewidth": 1.0} if page.overlay else EXACT


def _finite_style(page: Page) -> Style:
    """In an overlay, plain dots are taken by the approximation."""
    return FINITE_STATIONARY | ({"linestyle": (0, (4, 1, 1, 1, 1, 1))} if page.overlay else {})


class _Plot:
    """One moment of the sets that share a panel."""

    def __init__(self, page: Page, group: list[Panel], tables: dict[str, Columns], moment: str):
        style = page.style | ({"yscale": "linear"} if moment == "slope" else {})
        page = replace(page, style=style, named=moment)
        self._page, self.group, self._moment = page, group, moment
        self._tables = {panel["name"]: tables[panel["name"]] for panel in group}
        self._suits_linear = page.linear or any(map(self._needs_linear, self._tables.values()))
        self._is_linear = page.is_linear("y", self._suits_linear)

    def _needs_linear(self, table: Columns) -> bool:
        """A mean that is negative, or 0 to within rounding, needs a linear axis on any page."""
        rounding = 1e-9 * np.sqrt(table["exact_variance"])
        return self._moment == "mean" and bool((table["exact_mean"] < rounding).any())

    def _shown(self, panel: Panel) -> Columns:
        """Return a set's rows at the times that the axis has."""
        table = self._tables[panel["name"]]
        return select_rows(table, (table["t"] > 0) | self._page.is_linear("x", self._page.linear))

    def _stationary(self, table: Columns) -> list[float]:
        """Return the stationary value for large N, and that of the finite chain."""
        return [table[f"{kind}stationary_{self._moment}"][0] for kind in ("", "finite_")]

    def _is_far(self, table: Columns) -> bool:
        """Tell whether the stationary values would flatten the curves on a linear axis."""
        exact = table[f"exact_{self._moment}"]
        if not self._is_linear or not np.ptp(exact) > 0:
            return False
        curves = np.append(exact, table[self._moment])
        low, high, values = np.nanmin(curves), np.nanmax(curves), np.array(self._stationary(table))
        gaps = np.maximum(values - high, low - values)[np.isfinite(values)]
        return bool(gaps.size and gaps.min() > _FAR * (high - low))

    def _is_finite_apart(self, table: Columns) -> bool:
        """Tell whether the finite chain's stationary value needs a line of its own."""
        heights = np.append(self._stationary(table), table[f"exact_{self._moment}"])
        heights = drawable(heights, self._is_linear)
        heights = heights if self._is_linear else np.log(heights)
        if np.isnan(heights[0]) or np.isnan(heights[1]):
            return not np.isnan(heights[1])
        span = max(np.nanmax(heights) - np.nanmin(heights), 0.0 if self._is_linear else 0.7)
        return bool(abs(heights[0] - heights[1]) > _VISIBLE * span)

    @functools.cached_property
    def has_finite_line(self) -> bool:
        return any(map(self._is_finite_apart, self._tables.values()))

    def notes(self, panel: Panel) -> list[str]:
        table, moment = self._tables[panel["name"]], self._moment
        notes = str(table["note"][0]).split("; ")
        if table["source"][0] != "full chain":
            notes.append(f"exact curve from a {table['source'][0]}")
        if not self._is_linear and (zeros := int((table[moment][table["t"] > 0] == 0).sum())):
            count = "some" if self._page.overlay else zeros
            notes.append(f"the sampled {moment} is 0 at {count} times")
        if (np.isfinite(table[moment]) & np.isnan(table[f"{moment}_se"])).any():
            notes.append(no_error_note("moment", " at some times"))
        notes.append(zero_note(f"the exact {moment}", table[f"zero_{moment}_error"][0]))
        if self._is_far(table):
            notes.append(f"the stationary {moment} lies far outside")
        if moment in self._page.theory and not self._page.hides("theory"):
            notes.append(gaps_in_theory(self._shown(panel)[f"theory_{moment}"], self._is_linear))
        elsewhere = [other for other in _chosen(self._page) if other not in self._page.moments]
        return notes + [f"{other}s on a page of their own" for other in elsewhere]

    def _levels(self, panel: Panel) -> list[tuple[float, str, Style]]:
        """Return the height, the label and the style of each of a set's horizontal lines."""
        page, table = self._page, self._tables[panel["name"]]
        limit, finite = drawable(np.array(self._stationary(table)), self._is_linear)
        is_shared = all(self._stationary(other)[0] == limit for other in self._tables.values())
        dashed = STATIONARY if is_shared or not page.overlay else page.of_set(panel, STATIONARY)
        levels = [(limit, "stationary", dashed)]
        if self._is_finite_apart(table):
            levels += [(finite, "stationary, finite $N$", page.of_set(panel, _finite_style(page)))]
        if self._moment == "slope" and panel["gamma"]:
            levels += [(panel["gamma"], "Eq. (16)", page.of_set(panel, _PREDICTED))]
        return [level for level in levels if np.isfinite(level[0])]

    def draw(self, axes: Axes) -> None:
        page, moment = self._page, self._moment
        shown, extent = [*map(self._shown, self.group)], []
        for panel, table in zip(self.group, (page.in_view(x, "t") for x in shown), strict=True):
            sampled, error = drawable(table[moment], self._is_linear), table[f"{moment}_se"]
            extent += [sampled, sampled - error, sampled + error] if self._is_linear else [sampled]
            extent.append(table[f"exact_{moment}"])
            if not self._is_far(self._tables[panel["name"]]):
                extent.append(np.array([height for height, _, _ in self._levels(panel)]))
        guides = [table[f"theory_{moment}"] for table in shown if moment in page.theory]
        extent += [if_out_of_sight(guide, extent, self._is_linear) for guide in guides]
        page.scale(axes, "x", page.linear, shown[0]["t"], pad=0.02)
        page.scale(axes, "y", self._suits_linear, *extent, pad=0.08)
        for panel, table in zip(self.group, shown, strict=True):
            self._draw_set(axes, panel, table)
        axes.set(xlabel=page.label("t"), ylabel=page.moment_label(moment))

    def _draw_set(self, axes: Axes, panel: Panel, table: Columns) -> None:
        page, moment, t = self._page, self._moment, table["t"]

        def plot(prefix: str, label: str, style: Style) -> None:
            curve = drawable(table[prefix + moment], self._is_linear)
            axes.plot(t, curve, label=label if np.isfinite(curve).any() else None, **style)

        style = page.of_set(panel, _sampled_style(page, self._tables[panel["name"]]))
        if "marker" in style and (page.overlay or page.style.get("width")):
            style = uncrowded(axes, t.size, style)
        plot("", "simulation", style)
        sampled, error = drawable(table[moment], self._is_linear), table[f"{moment}_se"]
        if "marker" in style:
            error_bars(axes, t, sampled, error, style)
        else:
            some = slice(None, None, t.size // 5000 + 1)
            low, high = (sampled - error)[some], (sampled + error)[some]
            low = np.maximum(low, axes.get_ylim()[0])
            axes.fill_between(t[some], low, high, rasterized=True, **page.of_set(panel, page.band))
        lone = {"marker": "_" if t.size == 1 else ""}
        label, approximate = _approximation(page)
        plot("approx_", label, page.of_set(panel, approximate))
        plot("exact_", "exact", page.of_set(panel, _exact_style(page)) | lone)
        if moment in page.theory:
            plot("theory_", "theory", page.of_set(panel, THEORY) | lone)
        for height, label, line in self._levels(panel):
            axes.axhline(height, label=label, **line)
