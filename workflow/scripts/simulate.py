"""Sample one batch of one set: its paths or, given thresholds, its passage times."""

import itertools
from pathlib import Path

from nvmwf.core.simulation.choice import METHODS
from nvmwf.core.simulation.sampler import sample
from nvmwf.study.code import run_code_hash
from nvmwf.study.job import logged
from nvmwf.study.sets import expand_times, request_of
from nvmwf.study.store.batches import origin, read_parts, stored_parts, write_batch

with logged(snakemake):
    recipe, batch = snakemake.params.recipe, Path(snakemake.output.runs)
    folder = batch.parent
    if not folder.name.endswith(run_code_hash(Path(__file__), recipe["method"])):
        raise ValueError("nvmwf's code changed while the workflow ran: run it again")
    request = request_of(recipe["parameters"], expand_times(recipe["times"]))

    runs = range(int(snakemake.wildcards.first), int(snakemake.wildcards.last) + 1)
    parts, missing = ({}, runs) if snakemake.params.anew else stored_parts(folder, runs)
    chunks, method = read_parts(parts), recipe["method"]
    if missing:
        print(f"drawing runs {missing[0]} to {missing[-1]} by {method}: {recipe['parameters']}")
        chunks = itertools.chain(chunks, sample(request, method, recipe["seed"], missing))
    if batch not in parts:  # or else Snakemake's own triggers have asked for it once more
        source = METHODS[method].of(request).metadata
        write_batch(folder, recipe | source | origin(parts, bool(missing)), runs, chunks)
