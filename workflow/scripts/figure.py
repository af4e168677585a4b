"""Draw a picture: every page into any PDF and CSV, and the first as a PNG."""

from pathlib import Path
from pkgutil import resolve_name

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages

from nvmwf.core.plotting.page import Page
from nvmwf.core.plotting.style import rc_params
from nvmwf.study.job import recorded
from nvmwf.study.report.plotted import write_plotted
from nvmwf.study.store.files import atomic
from nvmwf.study.store.receipts import remove_pages_after

# These overrule any matplotlibrc, so that a picture depends on the study alone.
built_in = {key: x for key, x in dict.items(matplotlib.rcParamsDefault) if key != "backend"}

with recorded(snakemake, __file__) as job:
    params = snakemake.params
    read, draw = resolve_name(params.code["reading"]), resolve_name(params.code["drawing"])
    first, *later = (Page(**page) for page in params.pages)
    tables = {name: job.results / path for name, path in params.tables.items()}
    data = read(tables, [panel for page in (first, *later) for panel in page.panels])
    with matplotlib.rc_context(built_in | rc_params(first.style)):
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
    if path := snakemake.output.get("csv"):
        write_plotted(Path(path), [part for page in (first, *later) for part in page.plotted])
