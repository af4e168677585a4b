"""How the guard knows that a job is done, where its receipt is not the whole answer."""

import contextlib
from pathlib import Path

from nvmwf.study.guard import Job, receipt_differs
from nvmwf.study.ranking import COLUMNS
from nvmwf.study.storage.copies import strays
from nvmwf.study.storage.files import ResultError, digest, read_json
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


def own_comparison(job: Job) -> str | None:
    """Earlier releases left this name to the user, so a file of theirs may have it."""
    with open(job.outputs[0], encoding="utf-8", errors="replace") as handle:
        if handle.readline().strip() != ",".join(COLUMNS):
            raise ResultError(f"nvmwf did not write {job.outputs[0]}: move it away, then run again")
    return receipt_differs(job)
