"""A fit on one sheet: the series with its state and forecast, the posterior, the residuals."""

import functools
import math
import string
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    DEFAULT_STYLE,
    EXACT,
    POINTS_AN_INCH,
    Style,
    StyledFigure,
    mend_fonts,
    rc_params,
    scale_axis,
    tick_formatter,
)
from nvmwf.core.plotting.page import Page
from nvmwf.core.support.arrays import Columns, select_rows
from nvmwf.fitting.data import calendar_times

_STATE, _FORECAST = EXACT["color"], "#e69f00"
_RUNS_SHOWN = 20
_BINS = 25
_OF_PARAMETER = ("parameter", "estimate", "low", "high")
_FEW_DAYS = 5  # a shorter axis has times of day
_WIDTH, _HEIGHT, _NARROWEST_MARGINAL = 57.0, 50.0, 8.0  # in font sizes
_NARROW = 40.0  # a width up to which the legend needs a line of its own
_MARGIN, _DATE_WIDTH = 5.0, 3.6  # beside an axis, and for each of its dates
_LEGEND: dict[bool, Style] = {
    False: {"bbox_to_anchor": (0.5, 0.98)},
    True: {
        "bbox_to_anchor": (0.45, 1),
        "borderaxespad": 1.3,
        "handlelength": 1,
        "columnspacing": 1,
    },
}
_MOST_DOTS = 5000  # more are rasterised, to keep the PDF small


def draw_alone(tables: Mapping[str, Columns], agents: int, described: Mapping[str, Any]) -> Figure:
    page = Page("", [{"agents": agents}], DEFAULT_STYLE, 0)
    with matplotlib.rc_context(rc_params(DEFAULT_STYLE)):
        return draw(page, {**tables, **described})


def draw(page: Page, fit: Mapping[str, Any]) -> Figure:
    """`fit` has the tables fits, states, posterior and residuals, and the `origin` and `notes`.

    For each parameter that is a time, its `times` have some values and the t that they stand for.
    """
    em, names = page.style["font_size"] / POINTS_AN_INCH, fit["fits"]["parameter"].tolist()
    width = (page.style.get("width") or _WIDTH * em) / em
    runs = list(dict.fromkeys(fit["states"]["run"].tolist()))
    notes = [
        *fit["notes"],
        *[f"The first {_RUNS_SHOWN} of {len(runs)} runs are drawn."] * (len(runs) > _RUNS_SHOWN),
    ]
    foot = [] if page.is_bare else textwrap.wrap(" ".join(notes), int(140 * width / _WIDTH))
    rows = math.ceil(len(names) / int(width / _NARROWEST_MARGINAL))
    bands = [1.6, rows, 1]
    height = _HEIGHT * sum(bands) / 3.6 * min(width / _WIDTH + 0.3, 1) + 1.2 * len(foot)
    figure = StyledFigure(page.style, figsize=(width * em, height * em), layout="constrained")
    agents = page.assignments({"agents": page.panels[0]["agents"]})[0]
    if page.title and not page.is_bare:
        title = labels.wrapped(page.title, width / 1.3, page.style["math"])
        figure.suptitle("\n".join(title), parse_math=page.style["math"])
    figure.supxlabel("\n".join(foot), size="small", parse_math=False)
    subfigures: Any = figure.subfigures(3, 1, height_ratios=bands)
    upper, middle, bottom = subfigures
    _record_series(page, fit, runs[:_RUNS_SHOWN])

    when = functools.partial(_on_axis, fit)
    series = upper.subplots()
    _series(series, fit["states"], runs[:_RUNS_SHOWN], when, page)
    is_narrow = width <= _NARROW
    series.legend(ncols=3, frameon=False, loc="lower center", **_LEGEND[is_narrow])
    observed = page.label("v", "$y$" if "y" in fit["residuals"] else "$x$")
    series.set_ylabel("\n".join(labels.wrapped(observed, height / 4, True)))
    if not page.is_bare:
        series.set_title(agents, loc="right")
    for row, name in enumerate(names):
        axes = middle.add_subplot(rows, math.ceil(len(names) / rows), row + 1)
        _marginal(axes, fit, row, page)
        if name in fit["times"]:
            t = np.interp(fit["fits"]["estimate"][row], *fit["times"][name])
            series.axvline(when(t), color="black", linewidth=0.6, linestyle="--")
    middle.axes[0].set_ylabel("posterior")
    in_time, histogram = bottom.subplots(1, 2, width_ratios=[3, 1])
    _residuals(in_time, histogram, when(fit["residuals"]["t"]), fit["residuals"]["residual"], page)
    for axes, share in ((series, 1), (in_time, 0.75)):
        room = share * width - _MARGIN
        if fit["origin"] is None:
            axes.set_xlabel("\n".join(labels.wrapped(page.label("t"), room, True)))
            if not page.is_linear("x", True):
                page.scale(axes, "x", True, fit["states"]["t"])
        if limits := page.limits("x"):
            axes.set_xlim(*map(when, limits))
        if fit["origin"] is not None:
            _date_ticks(axes, int(room / _DATE_WIDTH))
    for letter, axes in zip(
        string.ascii_lowercase, [series, *middle.axes, in_time, histogram], strict=False
    ):
        axes.set_title(f"({letter})", loc="left")
    mend_fonts(figure)
    return figure


def _record_series(page: Page, fit: Mapping[str, Any], runs: list[Any]) -> None:
    """Note the drawn states and residuals, with their dates if the series has those."""
    states = select_rows(fit["states"], np.isin(fit["states"]["run"], runs))
    for table, names in (
        (states, ("mean", "low", "high", "observed")),
        (fit["residuals"], ["residual"]),
    ):
        when = {"run": table["run"], "t": table["t"]}
        if fit["origin"] is not None:
            when["date"] = _spelt_dates(fit, table["t"])
        page.record(page.panels[0], when | {name: table[name] for name in names})


def _series(axes: Axes, states: Columns, runs: list[Any], when: Any, page: Page) -> None:
    ahead = np.isnan(states["observed"])
    hidden = bool((states["high"] > states["low"])[~ahead].any())
    for run in runs:
        for rows, tint, label in ((~ahead, _STATE, "state"), (ahead, _FORECAST, "forecast")):
            rows = rows & (states["run"] == run)
            t, banded = when(states["t"][rows]), hidden or label == "forecast"
            name = f"{label}, 95%" if banded and run == runs[0] else None
            axes.plot(
                t, states["mean"][rows], color=tint, linewidth=0.9 if banded else 0.4, label=name
            )
            band: Style = {"color": tint, "alpha": 0.3 / len(runs) ** 0.5, "linewidth": 0}
            axes.fill_between(t, states["low"][rows], states["high"][rows], **band)
    shown = np.isin(states["run"], runs) & ~ahead
    axes.plot(
        when(states["t"][shown]),
        states["observed"][shown],
        label="data",
        **_dots(page.style["color"], shown.sum()),
    )
    # The mean of a y with a heavy tail can lie far outside its band, and must not set the scale.
    drawn = np.isin(states["run"], runs)
    extent = np.concatenate([states[name][drawn] for name in ("low", "high", "observed")])
    margin = 0.05 * (np.nanmax(extent) - np.nanmin(extent)) or 0.05
    axes.set_ylim(np.nanmin(extent) - margin, np.nanmax(extent) + margin)
    if not page.is_linear("y", True):
        page.scale(axes, "y", True, extent)


def _marginal(axes: Axes, fit: Mapping[str, Any], row: int, page: Page) -> None:
    """Draw a parameter's posterior, under its estimate and profile interval if that is closed."""
    name, estimate, low, high = (fit["fits"][key][row] for key in _OF_PARAMETER)
    draws, is_time = fit["posterior"][name], name in fit["times"]
    wide = draws.min() > 0 and draws.max() > 8 * draws.min() and not is_time
    if np.ptp(draws) < _BINS and (draws == np.rint(draws)).all():  # a few whole states
        edges, wide = np.arange(draws.min() - 0.5, draws.max() + 1), False
    else:
        edges = (np.geomspace if wide else np.linspace)(draws.min(), draws.max(), _BINS + 1)
    counts, marks = np.histogram(draws, edges)[0], np.array([estimate, low, high])
    bars = {"parameter": name, "left": edges[:-1], "right": edges[1:], "count": counts}
    bars |= {"estimate": estimate, "low": low, "high": high}
    closed = np.isfinite(marks).all() and (low != 0 or name == "start") and not (wide and low <= 0)
    if is_dated := is_time and fit["origin"] is not None:
        t, marked = (np.interp(x, *fit["times"][name]) for x in (edges, marks))
        bars |= {"left_date": _spelt_dates(fit, t[:-1]), "right_date": _spelt_dates(fit, t[1:])}
        edges, marks = _on_axis(fit, t), _on_axis(fit, marked)
    page.record(page.panels[0], bars)

    axes.stairs(counts, edges, fill=True, **page.bars)
    if closed:
        axes.plot(marks[1:], [1.1 * counts.max()] * 2, "|-", color="black", linewidth=0.8)
        axes.plot(marks[0], 1.1 * counts.max(), "o", color="black", markersize=3)
    if is_dated:
        _two_dates(axes)
    elif wide:
        scale_axis(axes, "x", False, edges, marks.tolist() * int(closed))
    else:
        axes.locator_params(axis="x", nbins=3)
        axes.xaxis.set_major_formatter(
            lambda value, _: tick_formatter(axes.get_xticks().tolist())(value)
        )
    axes.set(yticks=[], ylim=(0, 1.22 * counts.max()), xlabel=page.label(name))


def _date_ticks(axes: Axes, most: int) -> None:
    """Keep every few of Matplotlib's ticks, if they are more than fit."""
    locator, (first, last) = dates.AutoDateLocator(), axes.get_xlim()
    axes.xaxis.set_major_locator(locator)
    ticks = [tick for tick in locator() if first <= tick <= last]
    axes.set_xticks(ticks[:: math.ceil(len(ticks) / max(most, 2)) or 1])
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _two_dates(axes: Axes) -> None:
    """A narrow panel has room for two whole dates, each on two lines."""
    first, last = axes.get_xlim()
    ticks, is_short = first + (last - first) * np.array([0.22, 0.78]), last - first < _FEW_DAYS
    axes.set_xticks(ticks if is_short else np.rint(ticks))
    axes.xaxis.set_major_formatter(
        dates.DateFormatter("%H:%M\n%Y-%m-%d" if is_short else "%d %b\n%Y")
    )


def _on_axis(fit: Mapping[str, Any], t: Any) -> Any:
    return t if fit["origin"] is None else dates.date2num(np.datetime64(fit["origin"])) + t


def _spelt_dates(fit: Mapping[str, Any], t: Any) -> Any:
    return np.char.replace(np.datetime_as_string(calendar_times(fit["origin"], t)), "T", " ")


def _residuals(in_time: Axes, histogram: Axes, t: Any, z: Any, page: Page) -> None:
    limit = max(3.5, 1.05 * np.abs(z).max())
    in_time.axhspan(-1.96, 1.96, color="0.92", linewidth=0)
    in_time.plot(t, z, **_dots(page.style["color"], z.size))
    in_time.set(ylabel="residual", ylim=(-limit, limit))
    heights, edges = np.histogram(
        z, np.linspace(-limit, limit, 2 * round(2.5 * limit) + 1), density=True
    )
    page.record(
        page.panels[0], {"left": edges[:-1], "right": edges[1:], "residual_density": heights}
    )
    histogram.stairs(heights, edges, fill=True, orientation="horizontal", **page.bars)
    grid = np.linspace(-limit, limit, 200)
    histogram.plot(np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), grid, color="black", linewidth=0.8)
    histogram.set(xlabel="density", ylim=(-limit, limit), yticklabels=[])


def _dots(color: str, count: int) -> Style:
    dots: Style = {"marker": "o", "markersize": 1.8, "markeredgewidth": 0, "linestyle": "none"}
    return dots | {"color": color, "rasterized": count > _MOST_DOTS}
