"""Draw a picture: every page into any PDF and CSV, and the first as a PNG."""

from pkgutil import resolve_name

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages

from nvmwf.core.plotting.axes import rc_params
from nvmwf.core.plotting.page import Page
from nvmwf.study.job import sealed
from nvmwf.study.report.summary import write_plotted
from nvmwf.study.store import fingerprint

# These overrule any matplotlibrc, so that a picture depends on the study alone.
built_in = {key: x for key, x in dict.items(matplotlib.rcParamsDefault) if key != "backend"}

with sealed(snakemake) as job:
    kind, stamp = job.task["kind"], fingerprint(job.task)
    read, draw = resolve_name(kind["reading"]), resolve_name(kind["drawing"])
    first, *later = pages = [Page(**page) for page in job.task["pages"]]
    tables = {name: job.task.results / path for name, path in kind["tables"].items()}
    data = read(tables, [panel for page in pages for panel in page.panels])
    with matplotlib.rc_context(built_in | rc_params(first.style)):
        shown = draw(first, data)
        if path := snakemake.output.get("pdf"):
            metadata = {"Keywords": stamp, "CreationDate": None}
            with PdfPages(job.drafts[path], metadata=metadata) as pdf:
                pdf.savefig(shown)
                for page in later:
                    pdf.savefig(draw(page, data))
        shown.savefig(job.drafts[snakemake.output.png], format="png", metadata={"Comment": stamp})
    if path := snakemake.output.get("csv"):
        write_plotted(job.drafts[path], [part for page in pages for part in page.plotted])
