"""What the processes of forked.py have loaded when they begin."""

import gc
import importlib

from matplotlib.mathtext import MathTextParser
from numba.core.registry import cpu_target

for name in (
    *("snakemake.cli", "snakemake.report.html_reporter", "nbformat", "smart_open", "pydantic.main"),
    *("scipy.stats", "scipy.signal", "pandas", "pyarrow.parquet", "tqdm"),
    *("matplotlib.figure", "matplotlib.backends.backend_pdf", "fontTools.subset"),
):
    importlib.import_module(name)
cpu_target.target_context.refresh()
MathTextParser("path").parse("$x$")
gc.freeze()  # or a collection would copy every page into each process
