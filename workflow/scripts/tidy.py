"""Clear a figure's folders of surplus batches, and list the planned ones."""

import json
from pathlib import Path

from nvmwf.study.job import logged
from nvmwf.study.store.batches import tidy
from nvmwf.study.store.files import write_text

with logged(snakemake):
    index, params = Path(snakemake.output.runs), snakemake.params
    tidy(index.parents[2], params.study, snakemake.wildcards.figure, params.batches)
    write_text(index, json.dumps({"study": params.study, "batches": params.batches}, indent=1))
