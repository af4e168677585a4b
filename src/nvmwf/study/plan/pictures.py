"""The pictures of a study: their names, their kinds, and the panels on each page."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from nvmwf.core.formulas.claim import limits_note
from nvmwf.study.code import module_hash
from nvmwf.study.plan.analyses import BIAS, FIT, MOMENTS, ON_REQUEST, PASSAGE, Analysis
from nvmwf.study.plan.figures import Figure, PlannedSet
from nvmwf.study.plan.fits import PlannedFit
from nvmwf.study.sets import is_linear
from nvmwf.study.store.keys import PATHS

PANELS_A_PAGE = 12
BIAS_PICTURE = "downscale-bias"
_WIDEST_GRID = 6

Panels = list[dict[str, Any]]
Group = tuple[dict[str, Any], Panels]  # the swept values of one panel, and the sets that share it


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

    @property
    def code(self) -> dict[str, str]:
        """The functions that make it, and a hash by which an edit to them redraws it."""
        functions = {"reading": self.analysis.reading, "drawing": self.analysis.drawing}
        hashes = (module_hash(name.partition(":")[0]) for name in functions.values())
        return functions | {"hash": "".join(hashes)}


def figure_pictures(figure: Figure) -> list[Picture]:
    """Return the figure itself and the extras that it asks for."""
    settings = figure.settings
    wanted = [MOMENTS, *(kind for kind in ON_REQUEST if getattr(settings, kind.name))]
    if settings.scan and len(figure.sets) > PANELS_A_PAGE and not settings.overlay:
        # The scan stands for those pages.
        wanted = [kind for kind in wanted if kind not in (MOMENTS, PASSAGE)]
    pictures = []
    for kind in wanted:
        densities = kind.name == "densities"
        linear = settings.density_axes == "linear" if densities else is_linear(settings.times)
        shared = _shared(figure, settings.title) | {"runs": settings.runs, "linear": linear}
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
    style = downscaled[0].settings.style.model_dump(exclude={"labels", "xscale", "yscale"})
    shared = {"title": title, "style": style, "runs": 0}
    return Picture(
        BIAS_PICTURE, BIAS, "", [shared | {"panels": x} for x in _cut(panels, PANELS_A_PAGE)]
    )


def fit_picture(fit: PlannedFit) -> Picture:
    settings = fit.settings
    page = {"title": settings.title, "style": settings.style.model_dump(), "runs": 0}
    return Picture(
        f"{fit.slug}-fit", FIT, fit.slug, [page | {"panels": [{"agents": settings.agents}]}]
    )


def _shared(figure: Figure, title: str) -> dict[str, Any]:
    return {"title": title, "style": figure.settings.style.model_dump()}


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
