"""Clear a figure's folders of surplus batches, and list the planned ones."""

import json
from pathlib import Path

from nvmwf.study.job import logged
from nvmwf.study.storage.batches import tidy
from nvmwf.study.storage.files import write_text

with logged(snakemake):
    index = Path(snakemake.output.runs)
    tidy(index.parents[2], snakemake.wildcards.figure, snakemake.params.batches)
    write_text(index, json.dumps(dict(snakemake.params.items()), indent=1))
