"""The jobs that draw a study's figures, split into pages."""

import math
from dataclasses import asdict
from typing import Any

from nvmwf.pipeline.job import Job
from nvmwf.pipeline.plan import FigureJobs
from nvmwf.study.figures import Figure

PANELS_A_PAGE = 12
BIAS_PICTURE = "downscale-bias"
_SECONDS_A_PAGE = 10.0


def figure_pictures(jobs: FigureJobs) -> list[Job]:
    """Return the jobs of the figure itself and of the extras that it asks for."""
    figure, tables = jobs.figure, jobs.tables
    panels = [
        {"name": s.name, "swept": s.swept, "method": s.paths.method, **asdict(s.parameters)}
        for s in figure.sets
    ]
    pictures = _pages(figure.slug, "moments", figure, panels, jobs.compared)
    if figure.settings.exponents:
        pictures += _pages(
            f"{figure.slug}-exponents", "exponents", figure, panels, jobs.compared, 10**9
        )
    if "densities" in tables:
        stem = f"{figure.slug}-densities"
        pictures += _pages(stem, "densities", figure, panels, [tables["densities"]])
    if "passage" in tables:
        arriving = [
            panel | {"method": s.passages.method, "thresholds": s.passages.request.thresholds}
            for panel, s in zip(panels, figure.sets, strict=True)
            if s.passages
        ]
        pictures += _pages(
            f"{figure.slug}-passage", "passage", figure, arriving, [tables["passage"]]
        )
    return pictures


def bias_pictures(bias: Job, downscaled: list[Figure]) -> list[Job]:
    """Return the jobs of Appendix A's check: a panel for each figure that uses `downscale`."""
    panels = [
        {"name": f.name, "slug": f.slug, "sets": [[s.name, s.swept] for s in f.sets]}
        for f in downscaled
    ]
    title = "Bias of downscaling (Appendix A) against the exact chain, computed without sampling"
    return _pages(BIAS_PICTURE, "bias", downscaled[0], panels, [bias], heading=title)


def _pages(
    stem: str,
    kind: str,
    figure: Figure,
    panels: list[dict[str, Any]],
    inputs: list[Job],
    per_page: int = PANELS_A_PAGE,
    heading: str | None = None,
) -> list[Job]:
    """The first job draws the whole PDF and the first PNG; later pages get a PNG each."""
    pages = math.ceil(len(panels) / per_page)
    told = {
        "kind": kind,
        "title": heading or figure.settings.title,
        "style": figure.settings.style.model_dump(),
        "panels": panels,
        "per_page": per_page,
    }
    if heading is None:
        told |= {"slug": figure.slug, "runs": figure.settings.runs}
    later = [
        Job(
            "page",
            {"figure": stem, "page": str(page)},
            "draw",
            told | {"page": page},
            [f"figures/{stem}.page{page}.png"],
            inputs,
        )
        for page in range(2, pages + 1)
    ]
    first = Job(
        "figure",
        {"figure": stem},
        "draw",
        told | {"page": 1},
        [f"figures/{stem}.pdf", f"figures/{stem}.png"],
        inputs,
        territory=f"figures/{stem}.page*.png",
        companions=[job.outputs[0] for job in later],
        seconds=_SECONDS_A_PAGE * pages,
    )
    return [first, *later]
