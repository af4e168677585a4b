"""Make Snakemake rerun a job exactly when its result is out of date by content.

Snakemake goes by dates, which a copy scrambles, and by records that are lost with .snakemake/ and
know nothing of imported code. reasons.py finds out what really has to run, and this file puts that
in terms of dates. A guarded rule gets one more input, a marker file. The marker is brand new if the
job has to run. Otherwise it is `ancient`, as is any other input whose date would mislead.
Its name never changes, or Snakemake would take that for a change of the inputs.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nvmwf.study.internals.workflow import RuleJob, flagged, is_main_process
from nvmwf.study.staleness.checks import Check, has_our_stamp, receipt_differs
from nvmwf.study.staleness.reasons import MARKER, NEW, Verdict, staleness_of


def guarded(
    workflow: Any,
    check: Check = receipt_differs,
    is_ours: Callable[[Path], bool] = has_our_stamp,
    /,
    **inputs: Any,
) -> dict[str, Any]:
    """Return a rule's named `inputs`, and the marker.

    `check` says why a job has to run, and `is_ours` whether an output may be replaced.
    """
    guard = Guard(workflow, check, is_ours)
    named = {key: functools.partial(guard.input_files, key, files) for key, files in inputs.items()}
    return named | {"guard": guard}


def is_current(workflow: Any, path: str | Path) -> bool:
    """Tell whether `path` is, at this moment, what the rules would make."""
    staleness = staleness_of(workflow)
    staleness.forget()  # jobs may have run since
    return staleness.is_current(str(path))


def with_reason(workflow: Any, path: str, doing: Callable[[], str]) -> str:
    """Say what the job that makes `path` is `doing`, and why, if it does so again."""
    if not is_main_process(workflow):
        return doing()
    if (staleness := staleness_of(workflow)).is_reading_a_rule:
        return ""
    reason = staleness.reason_to_make(path)
    return doing() if reason in (None, NEW) else f"{doing()}, because {reason}"


class Guard:
    """The input functions of one rule. Called, it gives the marker."""

    def __init__(self, workflow: Any, check: Check, is_ours: Callable[[Path], bool]) -> None:
        self._workflow, self.check, self.is_ours = workflow, check, is_ours

    def __call__(self, wildcards: Any) -> Any:
        if is_main_process(self._workflow):
            staleness = staleness_of(self._workflow)
            if staleness.is_reading_a_rule:  # the marker is no input of the job that it judges
                return []
            due = [verdict.job for verdict in self._verdicts(wildcards) if verdict.reason]
            for job in due:
                staleness.renew_marker(job)
            if due:
                return flagged(MARKER, is_ancient=False, is_local=True)
        return flagged(MARKER, is_ancient=True, is_local=True)

    def input_files(self, name: str, files: Any, wildcards: Any) -> Any:
        """Return the input `name`: these `files`, or what that function gives.

        An input that is newer than the job's result but unchanged does not trigger a rerun.
        """
        job = self._job_to_spare(wildcards)
        if job is None:
            return files(wildcards) if callable(files) else files
        result_date = min(map(os.path.getmtime, job.outputs))
        return _ancient_if_after(job.inputs.get(name), result_date)

    def _job_to_spare(self, wildcards: Any) -> RuleJob | None:
        """Return this rule's job if it is up to date, and Snakemake may be told to ignore dates."""
        verdicts = self._verdicts(wildcards)
        is_up_to_date = len(verdicts) == 1 and verdicts[0].reason is None
        if is_up_to_date and staleness_of(self._workflow).decides_alone:
            return verdicts[0].job
        return None

    def _verdicts(self, wildcards: Any) -> list[Verdict]:
        """Judge this rule's job.

        There are several if a workflow has made other rules from this one with `use rule`.
        """
        if not is_main_process(self._workflow):
            return []
        return staleness_of(self._workflow).verdicts_under(self, dict(wildcards.items()))


def _ancient_if_after(files: Any, made: float) -> Any:
    """Flag the inputs that are dated after the output that was `made` from them."""
    if isinstance(files, str):
        return flagged(files, is_ancient=os.path.getmtime(files) > made)
    return [_ancient_if_after(file, made) for file in files]
