"""Sample one batch of one set: its paths or, given thresholds, its passage times."""

from collections.abc import Iterator

from nvmwf.core.simulation.sampler import METHODS, sample
from nvmwf.core.support.arrays import Columns
from nvmwf.study.job import sealed
from nvmwf.study.sets import expand_times, request_of
from nvmwf.study.store import store_key
from nvmwf.study.tables import fill_batch

with sealed(snakemake) as job:
    recipe, method = job.task["recipe"], job.task["recipe"]["method"]
    request = request_of(recipe["parameters"], expand_times(recipe["times"]))

    def draw(runs: range) -> Iterator[Columns]:
        print(f"drawing runs {runs[0]} to {runs[-1]} by {method}: {recipe['parameters']}")
        yield from sample(request, method, recipe["seed"], runs)
        job.refuse_edited_code()  # before these runs get into the store

    metadata = {"fingerprint": store_key(recipe, job.computed_with), "runs": job.task["runs"]}
    metadata |= recipe | METHODS[method].of(request).metadata | job.versions
    draft = job.drafts[snakemake.output.runs]
    fill_batch(draft, metadata, draw, job.task.results, snakemake.params.anew)
