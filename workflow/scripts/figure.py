"""Draw a picture: every page into the PDF, if there is one, and the first as a PNG."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages

from nvmwf.plotting import (
    bias,
    densities,
    exponents,
    fit,
    moments,
    passage,
    spectrum,
    time_averages,
    trajectories,
)
from nvmwf.plotting.page import Page, rc_params
from nvmwf.study.curves import (
    judge_sets,
    read_curves,
    read_fit,
    read_time_averages,
    read_trajectories,
)
from nvmwf.study.job import recorded
from nvmwf.study.storage.files import atomic
from nvmwf.study.storage.receipts import remove_pages_after
from nvmwf.study.storage.tables import read_sets
from nvmwf.support.arrays import split_rows

KINDS = (bias, densities, exponents, fit, moments, passage, spectrum, time_averages, trajectories)
DRAWERS = {module.__name__: module.draw for module in KINDS}


def read(kind: str, given: Any) -> Any:
    """Return the data that a picture of this kind is drawn from."""
    if kind in ("moments", "exponents"):
        curves = read_curves(given.moments, given.analytic, given.exact)
        return curves if kind == "moments" else judge_sets(curves, given.exponents)
    if kind == "bias":
        return {name: split_rows(t, "set") for name, t in read_sets(given.bias, "figure").items()}
    if kind == "fit":
        return read_fit(**{x: given.get(x) for x in ("fits", "states", "posterior", "residuals")})
    if kind == "trajectories":
        return read_trajectories(given.exact, given.runs, *snakemake.params.trajectories)
    if kind == "time_averages":
        return read_time_averages(given.time_averages, given.single_averages)
    return read_sets(given.get(kind))


with recorded(snakemake, __file__) as job:
    draw = DRAWERS[f"nvmwf.plotting.{snakemake.params.kind}"]
    data = read(snakemake.params.kind, snakemake.input)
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
