"""The pictures of single runs: their paths, their spectrum and their time averages."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nvmwf.core.plotting import labels
from nvmwf.core.plotting.axes import (
    APPROXIMATE,
    EXACT,
    PALETTE,
    STATIONARY,
    Legend,
    Style,
    drawable,
    error_bars,
    scale_axis,
)
from nvmwf.core.plotting.page import Page, Panel, finished, frame
from nvmwf.core.statistics.exponents import MARGIN, longest_stretch, slopes
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Columns, Floats, Frame, landmarks, select_rows
from nvmwf.core.support.checks import no_error_note

_RUN: Style = {"color": PALETTE[0], "linewidth": 0.55, "zorder": 2, "gid": "runs"}
_MEAN: Style = {"color": "black", "linewidth": 1.2, "zorder": 3, "gid": "exact"}
_BAND: Style = {"color": "black", "alpha": 0.12, "linewidth": 0, "zorder": 1, "gid": "exact"}
_BAND_POINTS = 2000  # Matplotlib thins out a line, but not the edge of an area

_AS_SAMPLED: Style = EXACT | {"linewidth": 1.0}
_EXACT: Style = STATIONARY | {"gid": "exact"}
_ABOVE = 4.0  # the factor by which the slope's line is set off
_OF_SPECTRUM = ("f", "power", "power_se", "exact_power", "expected_power")

_SINGLE: Style = {"color": "0.7", "linewidth": 0.4, "zorder": 1, "gid": "runs"}
_PREDICTED: Style = STATIONARY | {"gid": "approximation"}
_OF_AVERAGES = (
    *("lag", "msd", "msd_se", "exact_msd", "ensemble_msd", "exact_ensemble_msd"),
    *("eb", "eb_low", "eb_high"),
)


def draw_paths(page: Page, tables: dict[str, Columns]) -> Figure:
    """Draw single runs.

    Each table has `t`, `paths` with a row for each run, and perhaps the exact moments.
    """
    first = tables[page.panels[0]["name"]]
    label = f"{len(first['paths'])} of {page.runs} runs ({', '.join(page.methods)})"
    legend: Legend = {label.removesuffix(" ()"): page.of_all_sets(_RUN)}
    if "exact_mean" in first:
        legend |= {"exact mean": _MEAN, "± standard deviation": _BAND | {"linewidth": 7}}
    figure, stacks = frame(page, legend)
    for group, (axes,) in zip(page.groups, stacks, strict=True):
        sets = [_runs_and_mean(page, panel, tables[panel["name"]]) for panel in group]
        runs = [curve for curves in sets for curve in _runs(curves)]
        suits_linear = page.linear or any(run.min(initial=0) < 0 for run in runs)
        # The band's lower edge would stretch a logarithmic axis.
        names = ["exact_mean", "high", *["low"] * page.is_linear("y", suits_linear)]
        exact = [curves[name] for curves in sets for name in names if name in curves]
        page.scale(axes, "x", page.linear, sets[0]["t"], pad=0.02)
        page.scale(axes, "y", suits_linear, *runs, *exact)
        for panel, curves in zip(group, sets, strict=True):
            _draw_runs(page, axes, panel, curves)
        axes.set(xlabel=page.label("t"), ylabel=page.observable)
    return finished(page, figure)


def _runs_and_mean(page: Page, panel: Panel, table: Columns) -> Columns:
    """Return a set's curves at the times that the axis has."""
    curves = {"t": table["t"]}
    if "exact_mean" in table:
        mean, spread = table["exact_mean"], np.sqrt(table["exact_variance"])
        bounds = {"x": (0, 1), "y": (0, np.inf)}.get(labels.observable(panel), (-np.inf, np.inf))
        low, high = np.clip([mean - spread, mean + spread], *bounds)
        curves |= {"exact_mean": mean, "low": low, "high": high}
    curves |= {f"run_{run}": path for run, path in enumerate(table["paths"])}
    page.record(panel, curves)
    return select_rows(curves, (table["t"] > 0) | page.is_linear("x", page.linear))


def _runs(curves: Columns) -> list[Floats]:
    return [curve for name, curve in curves.items() if name.startswith("run_")]


def _draw_runs(page: Page, axes: Axes, panel: Panel, curves: Columns) -> None:
    t = curves["t"]
    for index, path in enumerate(_runs(curves)):
        style = page.of_set(panel, _RUN | {"color": PALETTE[index % len(PALETTE)]})
        axes.plot(t, path, marker="." * (t.size == 1), label=f"run {index}", **style)
    if "exact_mean" in curves:
        mean = drawable(curves["exact_mean"], axes.get_yscale() == "linear")
        axes.plot(t, mean, **page.of_set(panel, _MEAN))
        some = np.isin(t, landmarks(t, _BAND_POINTS))
        low, high = (curves[edge][some].clip(axes.get_ylim()[0]) for edge in ("low", "high"))
        axes.fill_between(t[some], low, high, **page.of_set(panel, _BAND))


def draw_spectrum(page: Page, tables: dict[str, Columns]) -> Figure:
    shown: dict[str, Columns] = {}
    for panel in page.panels:
        table = {name: tables[panel["name"]][name] for name in _OF_SPECTRUM}
        shown[panel["name"]] = table | {"predicted_power": _predicted(table, panel["beta"])}
        page.record(panel, shown[panel["name"]])
    sampled = page.line | {"alpha": 0.5} if page.overlay else page.line
    legend: Legend = page.sampled(sampled)
    if any(np.isfinite(table["exact_power"][0]) for table in shown.values()):
        legend |= {"exact, as sampled": page.of_all_sets(_AS_SAMPLED), "exact": _EXACT}
    if any(np.isfinite(table["predicted_power"]).any() for table in shown.values()):
        legend["predicted slope"] = APPROXIMATE
    notes = [
        page.notes(group, lambda x: _spectrum_notes(x, shown[x["name"]])) for group in page.groups
    ]
    figure, stacks = frame(page, legend, notes)

    for group, (axes,) in zip(page.groups, stacks, strict=True):
        sets = [shown[panel["name"]] for panel in group]
        names = ("power" if page.runs else "expected_power", "exact_power", "predicted_power")
        page.scale(axes, "x", False, sets[0]["f"], pad=0.02)
        page.scale(axes, "y", False, *(table[name] for table in sets for name in names), pad=0.08)
        for panel, table in zip(group, sets, strict=True):
            _draw_power(page, axes, panel, table, sampled)
        axes.set(xlabel="$f$", ylabel=page.of_observable("$S_@(f)$", "spectrum of @"))
    return finished(page, figure)


def _predicted(table: Columns, beta: float | None) -> Floats:
    """Return a line of the slope -`beta` where the exact spectrum has it, and NaN elsewhere."""
    f = table["f"]
    agreeing = np.abs(slopes(f, table["exact_power"]) / -(beta or np.nan) - 1) <= MARGIN
    first, last = longest_stretch(f, agreeing.tolist())
    if not beta or not last >= 10**0.5 * first:
        return np.full(f.size, np.nan)
    middle = np.sqrt(first * last)
    line = _ABOVE * np.interp(middle, f, table["expected_power"]) * (f / middle) ** -beta
    return np.where((f >= first) & (f <= last), line, np.nan)


def _spectrum_notes(panel: Panel, table: Columns) -> list[str]:
    beta, notes = panel["beta"], [labels.STILL] * (not table["power"].any())
    if np.isfinite(table["power"][0]) and np.isnan(table["power_se"][0]):
        notes.append(no_error_note("spectrum"))
    if beta and np.isnan(table["predicted_power"]).all():
        notes.append(f"the predicted slope of −{beta:.3g} needs a larger N or other frequencies")
    if not np.isfinite(table["exact_power"][0]):
        notes.append("no stationary fluctuations, so no exact spectrum")
    elif panel["start"] != "stationary":
        notes.append("the exact curves are for a stationary start")
    return notes


def _draw_power(page: Page, axes: Axes, panel: Panel, table: Columns, sampled: Style) -> None:
    f, power, error = table["f"], drawable(table["power"]), table["power_se"]
    axes.plot(f, power, **page.of_set(panel, sampled))
    band = page.of_set(panel, page.band)
    axes.fill_between(f, drawable(power - error), power + error, rasterized=True, **band)
    axes.plot(f, drawable(table["expected_power"]), **page.of_set(panel, _AS_SAMPLED))
    axes.plot(f, drawable(table["exact_power"]), **page.of_set(panel, _EXACT))
    if (along := np.isfinite(guide := table["predicted_power"])).any():
        axes.plot(f[along], guide[along], **page.of_set(panel, APPROXIMATE))
        middle = [np.sqrt(x[along][[0, -1]].prod()) for x in (f, guide)]
        slope = f"$f^{{-{panel['beta']:.3g}}}$"
        axes.annotate(
            slope, (middle[0], middle[1]), (2, 3), "data", "offset points", gid="approximation"
        )


def draw_time_averages(page: Page, tables: dict[str, Columns]) -> Figure:
    """Draw the time averages.

    Each table also has `single`, with a row for each of the first runs.
    """
    curves = _curves(page)
    single = _SINGLE | {"alpha": 0.25} if page.overlay else _SINGLE
    legend: Legend = ({"single runs": single} if page.runs else {}) | dict(curves.values())
    legend = {label: page.of_all_sets(style) for label, style in legend.items()}
    if page.runs and any(panel["breaking"] for panel in page.panels):
        legend[r"EB $= 2 / (3 \varepsilon_1)$"] = _PREDICTED
    rows, notes = 2 if page.runs else 1, []
    for group in page.groups:
        notes += [page.notes(group, lambda panel: _average_notes(tables[panel["name"]]))] * rows
    figure, stacks = frame(page, legend, notes, rows_each=rows)
    for group, (upper, *lower) in zip(page.groups, stacks, strict=True):
        sets = [tables[panel["name"]] for panel in group]
        page.scale(upper, "y", False, *(x[column] for x in sets for column in ("single", *curves)))
        for axes in (upper, *lower):
            page.scale(axes, "x", False, sets[0]["lag"], pad=0.03)
            axes.set_xlabel(r"lag $\Delta$")
        for panel, table in zip(group, sets, strict=True):
            _record(page, panel, table)
            lag = table["lag"]
            upper.plot(lag, drawable(table["single"]).T, **page.of_set(panel, single))
            for column, (_, style) in curves.items():
                upper.plot(lag, drawable(table[column]), **page.of_set(panel, style))
            circles = page.of_set(panel, page.circles)
            error_bars(upper, lag, drawable(table["msd"]), table["msd_se"], circles)
        upper.set_ylabel(f"MSD of {page.observable}")
        for axes in lower:
            _breaking(page, axes, group, sets)
    return finished(page, figure)


def _average_notes(table: Columns) -> list[str]:
    lacks_errors = bool(np.isfinite(table["msd"][0]) and np.isnan(table["msd_se"][0]))
    return [labels.STILL] * (not table["msd"].any()) + [no_error_note("average")] * lacks_errors


def _curves(page: Page) -> dict[str, tuple[str, Style]]:
    """Return the label and the style of each column of the upper plot."""
    ensemble = page.circles | {"marker": "s", "color": "black"}
    exact_ensemble = APPROXIMATE | {"linewidth": 0.7, "gid": "exact"}
    if page.overlay:  # which needs the colours and the markers for its sets
        ensemble = page.circles | {"markerfacecolor": None}
        exact_ensemble |= {"linestyle": "--"}
    curves = {
        "msd": (page.sampled_label.replace("simulation", "time average"), page.circles),
        "exact_msd": ("time average, exact", EXACT),
        "ensemble_msd": ("ensemble", ensemble),
        "exact_ensemble_msd": ("ensemble, exact", exact_ensemble),
    }
    return {name: curve for name, curve in curves.items() if page.runs or name.startswith("exact")}


def _record(page: Page, panel: Panel, table: Columns) -> None:
    runs = {f"run_{run}": curve for run, curve in enumerate(table["single"])}
    predicted = {"predicted_eb": panel["breaking"] or np.nan}
    page.record(panel, {name: table[name] for name in _OF_AVERAGES} | predicted | runs)


def _breaking(page: Page, axes: Axes, group: list[Panel], sets: list[Columns]) -> None:
    predicted = [panel["breaking"] or np.nan for panel in group]
    scale_axis(
        axes, "y", True, *(table[x] for table in sets for x in ("eb", "eb_high")), 0, predicted
    )
    for panel, table in zip(group, sets, strict=True):
        lag = table["lag"]
        axes.fill_between(lag, table["eb_low"], table["eb_high"], **page.of_set(panel, page.band))
        axes.plot(lag, table["eb"], **page.of_set(panel, page.circles))
        if panel["breaking"]:
            axes.axhline(panel["breaking"], **page.of_set(panel, _PREDICTED))
    axes.set_ylabel("EB, with 95% interval")


def plot_paths(
    paths: Frame,
    alpha: float | None = None,
    runs: int = 10,
    *,
    observable: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw single runs against time.

    Parameters
    ----------
    paths, alpha, observable
        As for `sample_moments`.
    runs
        How many of the first runs to draw.
    ax
        Axes of your own. They keep their fonts and what they already show.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and has `savefig`.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> times = np.linspace(0, 10, 1001)
    >>> paths = nvmwf.simulate(model, "stationary", times, 20, method="transition", seed=1)
    >>> nvmwf.plot_paths(paths, runs=3).savefig("paths.pdf")
    """
    # These need the solver, which a job that only draws does without.
    from nvmwf.core.plotting.notebooks import checked_axes, draw_one_set
    from nvmwf.core.statistics.moments import observed_grid

    axes = checked_axes("ax", ax, 1)
    t, values = observed_grid(paths, alpha, observable, fewest=1)
    shown = values[: checks.whole("runs", runs, 1, 10**7)]
    panel = {"alpha": alpha, "observable": observable, "method": paths.attrs.get("method", "")}
    return draw_one_set(draw_paths, panel, len(values), t, {"t": t, "paths": shown}, axes)
