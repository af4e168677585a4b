"""How the guard knows that the jobs without a receipt are done: those that deal with runs."""

from pathlib import Path

from nvmwf.study.guard import Job
from nvmwf.study.storage.copies import strays
from nvmwf.study.storage.files import digest, read_json


def stored_batch(job: Job) -> None:
    """A batch's path holds all that it depends on, so a whole one is right."""


def true_copy(job: Job) -> str | None:
    same = digest(Path(job.inputs.runs)) == digest(Path(job.outputs[0]))
    return None if same else "the runs changed"


def tidy_figure(job: Job) -> str | None:
    index, planned = Path(job.outputs[0]), job.params["batches"]
    listed = (read_json(index) or {}).get("batches") == planned
    tidy = listed and not strays(index.parents[2], job.wildcards["figure"], planned)
    return None if tidy else "the runs changed"
