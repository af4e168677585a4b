"""Draw one figure: all its pages into a PDF, and one of them as a PNG."""

from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages

from nvmwf.files import atomic
from nvmwf.plotting import bias, densities, exponents, moments, passage
from nvmwf.plotting.page import Page, rc_params
from nvmwf.stages.comparison import judge_sets, read_curves
from nvmwf.stages.task import Task
from nvmwf.storage import read_sets, split_rows


def run(task: Task) -> None:
    told = task.settings
    draw, data = _painter(task)
    panels, size = told["panels"], told["per_page"]
    pages = [
        Page(told["title"], panels[first : first + size], told["style"], told.get("runs", 0))
        for first in range(0, len(panels), size)
    ]
    with matplotlib.rc_context(rc_params(told["style"])):
        shown = draw(pages[told["page"] - 1], data)
        if task.outputs[0].suffix == ".pdf":
            stamp = {"Keywords": task.fingerprint, "CreationDate": None}
            with atomic(task.outputs[0]) as temporary, PdfPages(temporary, metadata=stamp) as pdf:
                pdf.savefig(shown)
                for page in pages[1:]:
                    pdf.savefig(draw(page, data))
        with atomic(task.outputs[-1]) as temporary:
            shown.savefig(temporary, format="png", metadata={"Comment": task.fingerprint})


def _painter(task: Task) -> tuple[Callable[[Page, Any], Any], Any]:
    kind, slug = task.settings["kind"], task.settings.get("slug", "")
    if kind == "moments":
        return moments.draw, read_curves(task.results, slug)
    if kind == "exponents":
        return exponents.draw, judge_sets(task.results, slug, read_curves(task.results, slug))
    if kind == "bias":
        figures = read_sets(task.results / "downscale_bias.parquet", "figure")
        return bias.draw, {name: split_rows(table, "set") for name, table in figures.items()}
    table = read_sets(task.results / kind / f"{slug}.parquet")
    return {"densities": densities.draw, "passage": passage.draw}[kind], table
