"""Draw a picture: every page into the PDF, if there is one, and the first as a PNG."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages

from nvmwf.plotting import bias, densities, exponents, fit, moments, passage, trajectories
from nvmwf.plotting.page import Page, rc_params
from nvmwf.study.curves import judge_sets, read_curves, read_fit, read_trajectories
from nvmwf.study.job import recorded
from nvmwf.study.storage.files import atomic
from nvmwf.study.storage.receipts import remove_pages_after
from nvmwf.study.storage.tables import read_sets
from nvmwf.support.arrays import split_rows


def draw_from(kind: str, given: Any) -> tuple[Any, Any]:
    """Return the function that draws a page of this kind, and the data that it takes."""
    if kind == "bias":
        figures = read_sets(given.bias, "figure")
        return bias.draw, {name: split_rows(table, "set") for name, table in figures.items()}
    if kind in ("densities", "passage"):
        return {"densities": densities, "passage": passage}[kind].draw, read_sets(given.get(kind))
    if kind == "fit":
        tables = ("fits", "states", "posterior", "residuals")
        return fit.draw, read_fit(**{name: given.get(name) for name in tables})
    if kind == "trajectories":
        return trajectories.draw, read_trajectories(
            given.exact, given.runs, *snakemake.params.trajectories
        )
    curves = read_curves(given.moments, given.analytic, given.exact)
    if kind == "exponents":
        return exponents.draw, judge_sets(curves, given.exponents)
    return moments.draw, curves


with recorded(snakemake, __file__) as job:
    draw, data = draw_from(snakemake.params.kind, snakemake.input)
    first, *later = (Page(**page) for page in snakemake.params.pages)
    with matplotlib.rc_context(rc_params(first.style)):
        shown = draw(first, data)
        if path := snakemake.output.get("pdf"):
            stamp = {"Keywords": job.fingerprint, "CreationDate": None}
            with atomic(Path(path)) as temporary, PdfPages(temporary, metadata=stamp) as pdf:
                pdf.savefig(shown)
                for page in later:
                    pdf.savefig(draw(page, data))
            remove_pages_after(1 + len(later), job.results, snakemake.wildcards.figure)
        with atomic(Path(snakemake.output.png)) as temporary:
            shown.savefig(temporary, format="png", metadata={"Comment": job.fingerprint})
