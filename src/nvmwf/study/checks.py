"""How the guard knows that the jobs without a receipt are done: those that deal with runs."""

import contextlib
from pathlib import Path

from nvmwf.study.guard import Job
from nvmwf.study.storage.copies import strays
from nvmwf.study.storage.files import digest, read_json
from nvmwf.study.storage.usage import record_use


def stored_batch(job: Job) -> None:
    """A batch's path holds all that it depends on, so a whole one is right."""


def true_copy(job: Job) -> str | None:
    same = digest(Path(job.inputs.runs)) == digest(Path(job.outputs[0]))
    return None if same else "the runs changed"


def tidy_figure(job: Job) -> str | None:
    index, planned, figure = Path(job.outputs[0]), job.params["batches"], job.wildcards["figure"]
    results = index.parents[2]
    if (read_json(index) or {}).get("batches") != planned or strays(results, figure, planned):
        return "the runs changed"
    # Another study may have laid out the same runs. Then no job runs that could note our use.
    if not job.rule.workflow.dryrun:
        with contextlib.suppress(OSError):
            record_use(results, job.params["study"], figure, planned)
    return None
