"""The pictures of a study: their names, their kinds, and the panels on each page."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from nvmwf.formulas.claim import ergodicity_breaking, has_bursts, limits_note, spectral_exponent
from nvmwf.study.figures import Figure
from nvmwf.study.fits import PlannedFit
from nvmwf.study.sets import expand_times, is_linear
from nvmwf.study.storage.store import PASSAGES, PATHS

PANELS_A_PAGE = 12
BIAS_PICTURE = "downscale-bias"
_WIDEST_GRID = 6

Panels = list[dict[str, Any]]


@dataclass(frozen=True)
class Picture:
    stem: str
    kind: str  # the module of nvmwf.plotting that draws it
    figure: str  # whose tables it shows
    pages: list[dict[str, Any]]  # the fields of a plotting.page.Page


def figure_pictures(figure: Figure) -> list[Picture]:
    """Return the figure itself and the extras that it asks for."""
    settings, pictures = figure.settings, []
    for kind, wanted in {
        "moments": True,
        "exponents": settings.exponents,
        "densities": settings.densities,
        "passage": settings.passage,
        "trajectories": settings.trajectories,
        "spectrum": settings.spectrum,
        "time_averages": settings.time_averages,
    }.items():
        if wanted:
            linear = (
                settings.density_axes == "linear"
                if kind == "densities"
                else is_linear(settings.times)
            )
            shared = _shared(figure, settings.title) | {"runs": settings.runs, "linear": linear}
            pages = _pages(kind, _panels(figure, kind))
            stem = figure.slug if kind == "moments" else f"{figure.slug}-{kind.replace('_', '-')}"
            pictures.append(Picture(stem, kind, figure.slug, [shared | page for page in pages]))
    return pictures


def bias_picture(downscaled: list[Figure]) -> Picture:
    """Return Appendix A's check: a panel for each figure that uses `downscale`."""
    panels: Panels = [
        {"name": f.name, "slug": f.slug, "sets": [[s.name, s.swept] for s in f.sets.values()]}
        for f in downscaled
    ]
    title = "Bias of downscaling (Appendix A) against the exact chain, computed without sampling"
    shared = _shared(downscaled[0], title) | {"runs": 0}
    return Picture(BIAS_PICTURE, "bias", "", [shared | page for page in _wrapped(panels)])


def fit_picture(fit: PlannedFit) -> Picture:
    settings = fit.settings
    page = {"title": settings.title, "style": settings.style.model_dump(), "runs": 0}
    return Picture(
        f"{fit.slug}-fit", "fit", fit.slug, [page | {"panels": [{"agents": settings.agents}]}]
    )


def _shared(figure: Figure, title: str) -> dict[str, Any]:
    return {"title": title, "style": figure.settings.style.model_dump()}


def _panels(figure: Figure, kind: str) -> Panels:
    panels, folder = [], PASSAGES if kind == "passage" else PATHS
    for each in figure.sets.values():
        recipe, values = each.samplings[folder].recipe, each.parameters
        note = limits_note(values.model, values.start, values.alpha)
        named: dict[str, Any] = {
            "name": each.name,
            "swept": each.swept,
            "method": recipe["method"],
            "note": note,
        }
        if kind == "spectrum":
            named["beta"] = spectral_exponent(values.model, values.alpha)
            named["bursts"] = has_bursts(values.model, values.alpha)
        elif kind == "time_averages":
            duration = float(expand_times(figure.settings.times)[-1])
            named["breaking"] = ergodicity_breaking(
                values.model, values.start, values.alpha, duration
            )
        panels.append(named | recipe["parameters"])
    return panels


def _pages(kind: str, panels: Panels) -> Iterator[dict[str, Any]]:
    """Give a sweep of several parameters a grid: the longest across, and the others down."""
    sizes = {key: len({panel["swept"][key] for panel in panels}) for key in panels[0]["swept"]}
    across = max(sizes, key=lambda key: sizes[key], default="")
    rows: dict[str, Panels] = {}
    for panel in panels:
        rows.setdefault(str(panel["swept"] | {across: None}), []).append(panel)
    if kind == "exponents":
        yield {"panels": panels}
    elif len(rows) == 1 or len({len(row) for row in rows.values()}) > 1:
        yield from _wrapped(panels)
    elif kind == "moments" and len(panels) > PANELS_A_PAGE:
        for tile in _tiles([*rows.values()], 2 * PANELS_A_PAGE):
            yield from (tile | {"moments": [moment]} for moment in ("variance", "mean"))
    else:
        yield from _tiles([*rows.values()], PANELS_A_PAGE)


def _wrapped(panels: Panels) -> Iterator[dict[str, Any]]:
    return ({"panels": part} for part in _cut(panels, PANELS_A_PAGE))


def _tiles(rows: list[Panels], most: int) -> Iterator[dict[str, Any]]:
    width = math.ceil(len(rows[0]) / math.ceil(len(rows[0]) / _WIDEST_GRID))
    for band in _cut(rows, most // width):
        for tile in zip(*(_cut(row, width) for row in band), strict=True):
            yield {"panels": [panel for row in tile for panel in row], "columns": len(tile[0])}


def _cut(items: list[Any], size: int) -> list[list[Any]]:
    return [items[first : first + size] for first in range(0, len(items), size)]
