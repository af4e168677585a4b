"""Sample one batch of one set: its paths or, given thresholds, its passage times."""

from collections.abc import Iterator
from pathlib import Path

from nvmwf.core.simulation.sampler import sample
from nvmwf.core.simulation.sampling import sampling_of
from nvmwf.core.support.arrays import Columns
from nvmwf.study.code import run_code_hash
from nvmwf.study.job import logged
from nvmwf.study.sets import expand_times, request_of
from nvmwf.study.store.batches import adoption, stored_or_drawn, write_batch
from nvmwf.study.store.keys import stored_batches

with logged(snakemake):
    recipe, folder = snakemake.params.recipe, Path(snakemake.output.runs).parent
    if not folder.name.endswith(run_code_hash(Path(__file__), recipe["method"])):
        raise ValueError("nvmwf's code changed while the workflow ran: run it again")
    request = request_of(recipe["parameters"], expand_times(recipe["times"]))

    def draw(runs: range) -> Iterator[Columns]:
        print(f"drawing runs {runs[0]} to {runs[-1]} by {recipe['method']}: {recipe['parameters']}")
        return sample(request, recipe["method"], recipe["seed"], runs)

    runs = range(int(snakemake.wildcards.first), int(snakemake.wildcards.last) + 1)
    chunks = draw(runs) if snakemake.params.anew else stored_or_drawn(folder, runs, draw)
    source = {"source": sampling_of(request).source} if recipe["method"] == "transition" else {}
    adopted = {} if snakemake.params.anew else adoption(stored_batches(folder, runs))
    write_batch(folder, recipe | source | adopted, runs, chunks)
