"""The pictures of a study: their names, their kinds and what their panels are called."""

from dataclasses import dataclass
from typing import Any

from nvmwf.study.figures import Figure
from nvmwf.study.storage.store import PASSAGES, PATHS

PANELS_A_PAGE = 12
BIAS_PICTURE = "downscale-bias"


@dataclass(frozen=True)
class Picture:
    stem: str
    kind: str  # the module of nvmwf.plotting that draws it
    figure: str  # whose tables it shows
    pages: list[dict[str, Any]]  # the fields of a plotting.page.Page


def figure_pictures(figure: Figure) -> list[Picture]:
    """Return the figure itself and the extras that it asks for."""
    settings, pictures = figure.settings, []
    for kind, wanted, folder, per_page in (
        ("moments", True, PATHS, PANELS_A_PAGE),
        ("exponents", settings.exponents, PATHS, len(figure.sets)),
        ("densities", settings.densities, PATHS, PANELS_A_PAGE),
        ("passage", settings.passage, PASSAGES, PANELS_A_PAGE),
    ):
        if wanted:
            panels = [
                {"name": each.name, "swept": each.swept, "method": recipe["method"]}
                | recipe["parameters"]
                for each in figure.sets.values()
                for recipe in [each.samplings[folder].recipe]
            ]
            pages = _pages(figure, settings.title, panels, per_page, settings.runs)
            stem = figure.slug if kind == "moments" else f"{figure.slug}-{kind}"
            pictures.append(Picture(stem, kind, figure.slug, pages))
    return pictures


def bias_picture(downscaled: list[Figure]) -> Picture:
    """Return Appendix A's check: a panel for each figure that uses `downscale`."""
    panels = [
        {"name": f.name, "slug": f.slug, "sets": [[s.name, s.swept] for s in f.sets.values()]}
        for f in downscaled
    ]
    title = "Bias of downscaling (Appendix A) against the exact chain, computed without sampling"
    return Picture(BIAS_PICTURE, "bias", "", _pages(downscaled[0], title, panels, PANELS_A_PAGE, 0))


def _pages(
    figure: Figure, title: str, panels: list[dict[str, Any]], per_page: int, runs: int
) -> list[dict[str, Any]]:
    shared = {"title": title, "style": figure.settings.style.model_dump(), "runs": runs}
    return [shared | {"panels": panels[n : n + per_page]} for n in range(0, len(panels), per_page)]
