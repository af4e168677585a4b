"""The pictures of a study: each kind, declared once, and the panels on each page.

The rules that make their tables are in workflow/rules/. Functions are named as text, because
planning must not wait for Matplotlib.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from nvmwf.analyses.scans.quantities import DEFAULTS
from nvmwf.core.formulas.power_law import (
    claim_for,
    ergodicity_breaking,
    limits_note,
    spectral_exponent,
)
from nvmwf.core.models.base import STATIONARY
from nvmwf.core.models.formula import NAME
from nvmwf.study.config.schema import MOMENTS as MOMENT_NAMES
from nvmwf.study.config.schema import FigureSection, FitSection
from nvmwf.study.plan.figures import Figure, PlannedFit, PlannedSet
from nvmwf.study.sets import is_linear
from nvmwf.study.store import PASSAGES, PATHS

PANELS_A_PAGE = 12
BIAS_PICTURE = "downscale-bias"
_WIDEST_GRID = 6

Panels = list[dict[str, Any]]
Group = tuple[dict[str, Any], Panels]  # the swept values of one panel, and the sets that share it


@dataclass(frozen=True)
class Analysis:
    """A figure that sets the config key `name` gets the picture `{figure}-{name}`."""

    name: str
    tables: tuple[str, ...]  # folders of results, each with a file for the figure
    caption: str
    drawing: str = (
        "nvmwf.core.plotting.columns:draw_columns"  # takes a page, and what `reading` returns
    )
    reading: str = "nvmwf.study.readers:joined"  # takes the tables' paths, and the panels
    # What the drawing has to know of a set, and the keys of `theory` that it draws.
    details: Callable[[Figure, PlannedSet], dict[str, Any]] = lambda figure, each: {}
    theories: Callable[[Figure], list[str]] = lambda figure: []
    runs: str = PATHS  # the folder of the runs that it shows
    across: str = ""  # the horizontal axis, if it is t
    one_page: bool = False  # all sets go into one plot, and not into a panel each
    rank: int = 9  # the report opens with the picture of the lowest rank


def _first_runs(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    shown, size = figure.settings.trajectories, len(each.samplings[PATHS].batches[0])
    return {"shown": shown, "batches": figure.batches(PATHS, each.name)[: math.ceil(shown / size)]}


def _predicted_spectrum(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    return {"beta": spectral_exponent(each.request.model, each.request.observable)}


def _predicted_breaking(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    request = each.request
    case = request.model, request.start, request.observable
    return {"breaking": ergodicity_breaking(*case, float(request.times[-1]))}


def _predicted_exponent(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    if "slope" not in figure.settings.style.panels:
        return {}
    claim = claim_for(each.request.model, each.request.start, each.request.observable)
    return {"gamma": claim.gamma if claim else None}


def _place_in_scan(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    request = each.request
    return {
        "scan": figure.settings.scan,
        "curve": each.place_beside(str(figure.settings.scan)),
        "is_stationary": request.start == STATIONARY and not request.model.depends_on_time,
        "has_both_ends": {"lower", "upper"} <= each.values.get(PASSAGES, {}).keys(),
        "only_exact": [
            name
            for name, text in figure.settings.quantities.items()
            if "decades" in {*NAME.findall(text)} - each.constants.keys()
        ],
        "first_time": float(request.times[0]),
        "last_time": float(request.times[-1]),
    }


def _typed_thresholds(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    given = figure.settings.passage or ()
    return {"typed": {end: str(each.asked[end] if isinstance(x, list) else x) for end, x in given}}


def _drawn_moments(figure: Figure) -> list[str]:
    """A quantity of the user's may be called `mean`, and then keeps that theory to itself."""
    quantities = figure.settings.quantities
    is_moment = {
        name: quantities.get(name, text).strip() == text for name, text in DEFAULTS.items()
    }
    return [
        moment
        for moment in figure.settings.style.panels
        if is_moment.get(moment, moment not in quantities)
    ]


def _scanned_quantities(figure: Figure) -> list[str]:
    has_passage = figure.settings.passage and figure.settings.scan != "t"
    defaults = [name for name in DEFAULTS if has_passage or name in MOMENT_NAMES]
    return [*figure.settings.quantities] or defaults


MOMENTS = Analysis(
    name="moments",
    tables=("moments", "analytic", "exact"),
    caption="Mean and variance against time. Circles: simulation. Solid black: the paper's "
    "approximation. Dashed: stationary value for large N. Dotted: that of the finite chain, where "
    "it differs. Thin blue: exact solution. Bars: one standard error, where it exceeds the circle.",
    drawing="nvmwf.core.plotting.mean_and_variance:draw",
    reading="nvmwf.study.readers:curves",
    details=_predicted_exponent,
    theories=_drawn_moments,
    across="t",
    rank=3,
)
PASSAGE = Analysis(
    name="passage",
    tables=("passage",),
    caption="First-passage time: the exact density over the histogram of the sampled times.",
    drawing="nvmwf.analyses.passage_picture:draw",
    details=_typed_thresholds,
    theories=lambda figure: ["passage_density"],
    runs=PASSAGES,
    across="t",
    rank=2,
)
ON_REQUEST = (
    Analysis(
        name="scan",
        tables=("scans",),
        caption="Each quantity against the scanned key. Lines: exact. Markers: the runs, with one "
        "standard error. Unless t is scanned, a moment is that at the last time. An average "
        "is over all observed times.",
        drawing="nvmwf.analyses.scans.picture:draw",
        reading="nvmwf.study.readers:scan",
        details=_place_in_scan,
        theories=_scanned_quantities,
        one_page=True,
        rank=1,
    ),
    Analysis(
        name="exponents",
        tables=(*MOMENTS.tables, "exponents"),
        caption="Exponent of the variance: predicted, and fitted to the exact curve and the runs.",
        drawing="nvmwf.core.plotting.exponents:draw",
        reading="nvmwf.study.readers:judged",
        one_page=True,
    ),
    Analysis(
        name="densities",
        tables=("densities", "density_curves"),
        caption="Density at several times. Circles or pale bars: the runs. Solid: the exact law. "
        "Dotted: Eq. (13). Dashed: stationary density. Arrows: the share at a single value.",
        drawing="nvmwf.core.plotting.densities:draw",
        reading="nvmwf.study.readers:densities",
    ),
    PASSAGE,
    Analysis(
        name="trajectories",
        tables=("exact",),
        caption="Single runs, over the exact mean and a band of one standard deviation.",
        drawing="nvmwf.analyses.trajectories.pictures:draw_paths",
        reading="nvmwf.study.readers:trajectories",
        details=_first_runs,
        across="t",
    ),
    Analysis(
        name="spectrum",
        tables=("spectrum",),
        caption="One-sided power spectrum. Welch's estimate from the runs; in blue its exact mean, "
        "with aliasing and the window; dashed, the exact spectrum. A straight line marks where "
        "that is within 10% of the predicted slope.",
        drawing="nvmwf.analyses.trajectories.pictures:draw_spectrum",
        details=_predicted_spectrum,
    ),
    Analysis(
        name="time_averages",
        tables=("time_averages", "single_averages"),
        caption="Above: the time-averaged squared displacement of single runs, its mean and exact "
        "mean, and the ensemble's squared displacement from the start. Below: the "
        "ergodicity-breaking parameter, the time average's variance over its squared mean.",
        drawing="nvmwf.analyses.trajectories.pictures:draw_time_averages",
        reading="nvmwf.study.readers:time_averages",
        details=_predicted_breaking,
    ),
)
FIT = Analysis(
    name="fit",
    tables=("fits", "states", "posterior", "residuals"),
    caption="(a) The series, its state and a forecast. Middle: the posterior, under the estimate "
    "and its 95% profile interval. Below: one-step residuals, standard normal under the model.",
    drawing="nvmwf.fitting.picture:draw",
    reading="nvmwf.study.readers:fit",
    rank=4,
)
BIAS = Analysis(
    name="bias",
    tables=(),
    caption="Relative error that downscaling leaves in the variance (solid) and the mean (dashed) "
    "with infinitely many runs.",
    drawing="nvmwf.core.plotting.columns:draw_bias",
    reading="nvmwf.study.readers:bias",
)


@dataclass(frozen=True)
class Picture:
    stem: str
    analysis: Analysis
    figure: str  # whose tables it shows
    pages: list[dict[str, Any]]  # the fields of a plotting.page.Page

    @property
    def tables(self) -> dict[str, str]:
        """The path of each table within the results folder."""
        if self.analysis is BIAS:
            return {"bias": "downscale_bias.parquet"}
        return {name: f"{name}/{self.figure}.parquet" for name in self.analysis.tables}

    @property
    def inputs(self) -> list[str]:
        """The tables, and the batches of any runs that are drawn one by one."""
        panels = (panel for page in self.pages for panel in page["panels"])
        return [*self.tables.values(), *(x for panel in panels for x in panel.get("batches", ()))]


def figure_pictures(figure: Figure) -> list[Picture]:
    """Return the figure itself and the extras that it asks for."""
    settings = figure.settings
    wanted = [MOMENTS] if settings.style.panels else []
    wanted += [kind for kind in ON_REQUEST if getattr(settings, kind.name)]
    if settings.scan and len(figure.sets) > PANELS_A_PAGE and not settings.overlay:
        # The scan stands for those pages.
        wanted = [kind for kind in wanted if kind not in (MOMENTS, PASSAGE)]
    # xlim is for the scanned key or else for t, as long as some picture has that axis.
    limited = [
        x for x in wanted if x.name == "scan" or x.across == (settings.scan or "t")
    ] or wanted
    pictures = []
    for kind in wanted:
        densities = kind.name == "densities"
        linear = settings.density_axes == "linear" if densities else is_linear(settings.times)
        shared: dict[str, Any] = {"title": settings.title, "style": _style(settings)}
        shared["style"] |= {} if kind in limited else {"xlim": None}
        shared |= {"runs": settings.runs, "linear": linear}
        theory = _theory(figure, kind)
        extras = {"formulas": _formulas(figure, theory), "theory": theory}
        shared |= {key: given for key, given in extras.items() if given}
        if kind is MOMENTS:
            shared["moments"] = settings.style.panels
        pages = _pages(figure, kind)
        stem = figure.slug if kind is MOMENTS else f"{figure.slug}-{kind.name.replace('_', '-')}"
        pictures.append(Picture(stem, kind, figure.slug, [shared | page for page in pages]))
    return pictures


def bias_picture(downscaled: list[Figure]) -> Picture:
    """Return Appendix A's check: a panel for each figure that uses `downscale`."""
    panels: Panels = [
        {"name": f.name, "slug": f.slug, "sets": [[s.name, s.swept] for s in f.sets.values()]}
        for f in downscaled
    ]
    title = "Bias of downscaling (Appendix A) against the exact chain, computed without sampling"
    # Labels and scales speak of one figure only.
    of_one = {"labels", "xscale", "yscale", "xlim", "ylim", "hide"}
    style = downscaled[0].settings.style.model_dump(exclude=of_one)
    style["letters"] = letters_of(
        text for f in downscaled for text in (f.name, *f.settings.parameters)
    )
    shared = {"title": title, "style": style, "runs": 0}
    return Picture(
        BIAS_PICTURE, BIAS, "", [shared | {"panels": x} for x in _cut(panels, PANELS_A_PAGE)]
    )


def fit_picture(fit: PlannedFit) -> Picture:
    settings = fit.settings
    page = {"title": settings.title, "style": _style(settings), "runs": 0}
    return Picture(
        f"{fit.slug}-fit", FIT, fit.slug, [page | {"panels": [{"agents": settings.agents}]}]
    )


def texts_of(settings: FigureSection | FitSection) -> dict[tuple[str, ...], str]:
    """Return the user's words that a picture may show, by their keys."""
    texts: dict[tuple[str, ...], str] = {("title",): settings.title}
    texts |= {("parameters", x): x for x in settings.parameters}
    texts |= {("quantities", x): x for x in getattr(settings, "quantities", ())}
    return texts | {("style", "labels", key): x for key, x in settings.style.labels.items()}


def letters_of(texts: Iterable[str]) -> str:
    """Return those that may need another font."""
    return "".join(sorted({letter for text in texts for letter in text if not letter.isascii()}))


def _style(settings: FigureSection | FitSection) -> dict[str, Any]:
    return settings.style.model_dump() | {"letters": letters_of(texts_of(settings).values())}


def _formulas(figure: Figure, theory: dict[str, str]) -> list[str]:
    """Say what the user has typed, for the foot of a page."""
    values, model = next(iter(figure.sets.values())).values[PATHS], figure.settings.model
    said = [f"{way} = {text}" for way, text in values.get("model", {}).items()]
    if isinstance(model, str):
        said = [f"{model} model"]
    if values.get("observable", "x") != "x" and "v" not in figure.settings.style.labels:
        said.append(f"v = {values['observable']}")
    if "theory" not in figure.settings.style.labels:
        said += [f"theory: {name} = {' '.join(text.split())}" for name, text in theory.items()]
    return said


def _theory(figure: Figure, kind: Analysis) -> dict[str, str]:
    given = figure.settings.theory
    return {name: given[name] for name in kind.theories(figure) if name in given}


def _overlay(figure: Figure, key: str) -> tuple[dict[str, Any], list[int]]:
    """Return the fields of an overlaid page, and the positions of its values in their sweep."""
    spellings: dict[int, list[Any]] = {}
    for each in figure.sets.values():
        spellings.setdefault(each.positions[key], [str(each.asked[key])]).append(each.swept[key])
    positions = sorted(spellings)
    # A start such as N/2 is named so if it is another state in each panel.
    values = [spellings[position] for position in positions]
    named = [first if set(others) <= {first} else typed for typed, first, *others in values]
    return {"overlay": key, "overlaid_values": named}, positions


def _panel(figure: Figure, each: PlannedSet, kind: Analysis) -> dict[str, Any]:
    request, told = each.request, each.described(kind.runs)
    panel = {
        "name": each.name,
        "swept": each.swept,
        "method": told["method"],
        "note": limits_note(request.model, request.start, request.observable),
        **told["parameters"],
        **kind.details(figure, each),
    }
    of_pictures = {key: each.asked[key] for key in figure.settings.parameters if key not in panel}
    if parameters := panel.get("parameters", {}) | of_pictures:
        panel["parameters"] = parameters
    return panel | ({"constants": each.constants} if _theory(figure, kind) else {})


def _pages(figure: Figure, kind: Analysis) -> list[dict[str, Any]]:
    sets = figure.sets.values()
    panels = [_panel(figure, each, kind) for each in sets]
    if kind.one_page:
        return [{"panels": panels}]
    if not (key := figure.settings.overlay):
        return [*_layout(figure, kind, [(panel["swept"], [panel]) for panel in panels])]
    fields, positions = _overlay(figure, key)
    groups: dict[str, Group] = {}
    for each, panel in zip(sets, panels, strict=True):
        place = each.place_beside(key)
        panel |= {"place": place, "overlaid": positions.index(each.positions[key])}
        groups.setdefault(str(place), (place[1], []))[1].append(panel)
    return [page | fields for page in _layout(figure, kind, [*groups.values()])]


def _layout(figure: Figure, kind: Analysis, groups: list[Group]) -> Iterator[dict[str, Any]]:
    """Give a sweep of several parameters a grid: the longest across, and the others down."""
    sizes = {key: len({swept[key] for swept, _ in groups}) for key in groups[0][0]}
    across = max(sizes, key=lambda key: sizes[key], default="")
    rows: dict[str, list[Group]] = {}
    for group in groups:
        rows.setdefault(str(group[0] | {across: None}), []).append(group)
    settings = figure.settings
    if kind.name == "densities" and settings.overlay:  # which has a panel for each time
        yield from _wrapped(groups, PANELS_A_PAGE // len(settings.densities or ()))
    elif len(rows) == 1 or len({len(row) for row in rows.values()}) > 1:
        yield from _wrapped(groups, PANELS_A_PAGE)
    elif kind is MOMENTS and len(groups) > PANELS_A_PAGE:
        for tile in _tiles([*rows.values()], 2 * PANELS_A_PAGE):
            moments = sorted(settings.style.panels, reverse=True)
            yield from (tile | {"moments": [moment]} for moment in moments)
    else:
        yield from _tiles([*rows.values()], PANELS_A_PAGE)


def _wrapped(groups: list[Group], most: int) -> Iterator[dict[str, Any]]:
    return ({"panels": _sets_of(part)} for part in _cut(groups, most))


def _tiles(rows: list[list[Group]], most: int) -> Iterator[dict[str, Any]]:
    width = math.ceil(len(rows[0]) / math.ceil(len(rows[0]) / _WIDEST_GRID))
    for band in _cut(rows, most // width):
        for tile in zip(*(_cut(row, width) for row in band), strict=True):
            yield {"panels": _sets_of(itertools.chain(*tile)), "columns": len(tile[0])}


def _sets_of(groups: Iterable[Group]) -> Panels:
    return [panel for _, panels in groups for panel in panels]


def _cut(items: list[Any], size: int) -> list[list[Any]]:
    return [items[first : first + size] for first in range(0, len(items), size)]
