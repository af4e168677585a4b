"""Why a job whose files all exist still has to run. Each check returns the reason, or None."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

from nvmwf.study.code import code_hash
from nvmwf.study.internals.workflow import RuleJob
from nvmwf.study.store.claims import is_claimed
from nvmwf.study.store.copies import is_true_copy, strays
from nvmwf.study.store.files import read_json, stamp
from nvmwf.study.store.receipts import Receipt, tracked
from nvmwf.study.store.usage import record_use

Check = Callable[[RuleJob], str | None]
_code_hash = functools.cache(code_hash)


def has_our_stamp(path: Path) -> bool:
    """Tell our table from a user's own at its path. This also refuses a newer format."""
    return path.suffix != ".parquet" or stamp(path) is not None


def is_our_picture(path: Path) -> bool:
    return path.suffix != ".csv" or is_claimed(path)


def receipt_of(job: RuleJob) -> Receipt:
    """Return the receipt that the job would leave if it ran now."""
    return Receipt(job.rule.log(job.wildcards), _code_hash(job.rule.script()), job.params)


def receipt_differs(job: RuleJob) -> str | None:
    """The usual check: compare params, code and files with the receipt of the last run."""
    return receipt_of(job).objection(tracked(job.inputs), job.outputs)


def stored_batch(job: RuleJob) -> None:
    """Accept any whole batch, since its path holds all that it depends on."""


def true_copy(job: RuleJob) -> str | None:
    return None if is_true_copy(Path(job.outputs[0]), Path(job.inputs.runs)) else "the runs changed"


def tidy_figure(job: RuleJob) -> str | None:
    index, planned, figure = Path(job.outputs[0]), job.params["batches"], job.wildcards["figure"]
    results = index.parents[2]
    if (read_json(index) or {}).get("batches") != planned or strays(results, figure, planned):
        return "the runs changed"
    # Another study may have laid out the same runs. Then no job runs that could note our use.
    if not job.dry_run:
        with contextlib.suppress(OSError):
            record_use(results, job.params["study"], figure, planned)
    return None
