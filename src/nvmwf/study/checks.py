"""How the guard knows that the jobs without a receipt are done: those that deal with runs."""

from pathlib import Path

from nvmwf.study.guard import Job
from nvmwf.study.storage.copies import strays
from nvmwf.study.storage.files import digest, read_json
from nvmwf.study.storage.usage import use_record


def stored_batch(job: Job) -> None:
    """A batch's path holds all that it depends on, so a whole one is right."""


def true_copy(job: Job) -> str | None:
    same = digest(Path(job.inputs.runs)) == digest(Path(job.outputs[0]))
    return None if same else "the runs changed"


def tidy_figure(job: Job) -> str | None:
    index, planned, figure = Path(job.outputs[0]), job.params["batches"], job.wildcards["figure"]
    results = index.parents[2]
    records = (index, use_record(results, job.params["study"], figure))
    listed = all((read_json(record) or {}).get("batches") == planned for record in records)
    return None if listed and not strays(results, figure, planned) else "the runs changed"
