"""Tell Snakemake which results are out of date, by their content.

Snakemake goes by dates, which a copy scrambles, and by records that are lost with
.snakemake/ and know nothing of imported code. So a guarded rule has one more input, a
marker: brand new if the job has to run, and otherwise `ancient`, as is any other input
whose date would mislead.
"""

import atexit
import contextlib
import functools
import os
import secrets
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.io import AnnotatedString, ancient, local
from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger

from nvmwf.study.code import code_hash
from nvmwf.study.storage.files import DamagedResult, ResultError, stamp, write_text
from nvmwf.study.storage.receipts import Receipt, tracked

MARKER = Path(".snakemake/nvmwf/guard")
dry_run_hints: list[str] = []  # said after the reasons, which end a dry run
_INHERITED = "an input is out of date"


class Job(NamedTuple):
    """What a rule gives for one set of wildcards."""

    rule: Any
    wildcards: dict[str, str]
    inputs: Any
    outputs: list[str]
    params: dict[str, Any]


# Says why a job whose files all exist has to run, if it does.
Check = Callable[[Job], str | None]
_warn_once = functools.cache(logger.warning)
_code_hash = functools.cache(code_hash)


def receipt_differs(job: Job) -> str | None:
    return _receipt(job).objection(tracked(job.inputs), job.outputs)


def _receipt(job: Job) -> Receipt:
    script = Path(job.rule.basedir.get_path_or_uri(secret_free=True), job.rule.script)
    return Receipt(job.rule.expand_log(job.wildcards)[0], _code_hash(script), job.params)


def _warn_of_replacement(job: Job) -> None:
    if job.rule.input.get("guard").check is not receipt_differs:
        return
    if any(map(os.path.exists, job.outputs)) and (other := _receipt(job).other_study()):
        _warn_once(
            f"This replaces tables or figures that {other} made; its runs are kept. "
            "To keep both, give each study its own results folder."
        )


def guarded(workflow: Any, check: Check = receipt_differs, /, **inputs: Any) -> dict[str, Any]:
    """Return a rule's named `inputs`, and the marker."""

    def verdicts(wildcards: Any) -> list[tuple[Job, str | None]]:
        if _Survey.expanding or not workflow.is_main_process:
            return []
        survey, given = _survey(workflow.dag), dict(wildcards.items())
        own = (rule for rule in survey.rules if rule.input.get("guard") is marker)
        return [survey.verdict(rule, given) for rule in own if rule.wildcard_names == set(given)]

    def marker(wildcards: Any) -> Any:
        if _Survey.expanding:
            return []
        outdated = ((job, reason) for job, reason in verdicts(wildcards) if reason)
        renewed = [_survey(workflow.dag).renewed_marker(*found) for found in outdated]
        return local(renewed[0]) if renewed else ancient(local(MARKER))

    def dated(name: str, wildcards: Any) -> Any:
        found = verdicts(wildcards)
        if len(found) == 1 and not found[0][1] and _survey(workflow.dag).decides_alone:
            job = found[0][0]
            return _undated(job.inputs.get(name), min(map(os.path.getmtime, job.outputs)))
        return inputs[name](wildcards) if callable(inputs[name]) else inputs[name]

    marker.check = check  # type: ignore[attr-defined]
    return {name: functools.partial(dated, name) for name in inputs} | {"guard": marker}


def is_current(workflow: Any, path: str | Path) -> bool:
    """Tell whether `path` is, at this moment, what the rules would make."""
    return _Survey(workflow.dag).is_current(str(path))


def _undated(files: Any, made: float) -> Any:
    """Flag the inputs that are dated after the output that was `made` from them."""
    if not isinstance(files, str):
        return [_undated(file, made) for file in files]
    fresh = AnnotatedString(str(files))  # `ancient` would change the original in place
    fresh.flags.update(getattr(files, "flags", {}))
    return ancient(fresh) if os.path.getmtime(files) > made else fresh


class _Survey:
    """Walks up the rules from a job, and remembers what it found."""

    expanding = False  # while true, the guards stand aside

    def __init__(self, dag: Any) -> None:
        self.rules = [rule for rule in dag.workflow.rules if rule.input.get("guard")]
        self._by_dates = not dag.workflow.rerun_triggers - {RerunTrigger.MTIME}
        # Past an ancient input whose job runs, Snakemake overlooks every reason to rerun.
        self.decides_alone = self._by_dates and not (dag.forcerules or dag.forcefiles)
        self._persistence = None if dag.ignore_incomplete else dag.workflow.persistence
        self._allowed = dag.workflow.dag_settings.allowed_rules
        self._found: dict[tuple[Any, ...], tuple[Job, str | None]] = {}
        self._renewed: dict[Path, float] = {}
        if dag.workflow.dryrun:
            atexit.register(self._explain)
        if not MARKER.exists():
            write_text(MARKER, "")

    def is_current(self, path: str) -> bool:
        rule = next((rule for rule in self.rules if rule.is_producer(path)), None)
        return not self.verdict(rule, rule.get_wildcards(path))[1] if rule else Path(path).exists()

    def verdict(self, rule: Any, wildcards: dict[str, str]) -> tuple[Job, str | None]:
        """Return the job, and why it has to run if it does."""
        key = (rule.name, *sorted(wildcards.items()))
        if key not in self._found:
            job = self._expand(rule, wildcards)
            try:
                self._found[key] = job, self._reason(job)
            except DamagedResult as error:
                _warn_once(f"{error.path} is truncated or damaged: it will be computed again")
                self._found[key] = job, "the result is damaged"
            except ResultError as error:
                sys.exit(f"error: {error}")
        return self._found[key]

    def renewed_marker(self, job: Job, reason: str) -> Path:
        """Return a marker that is newer than the files of a job that has to run."""
        for path in job.inputs if self._allowed else ():
            able = any(r.name in self._allowed and r.is_producer(path) for r in self.rules)
            if not able and not self.is_current(path):
                sys.exit(
                    f"error: {path} is missing or was made with other settings: "
                    "run the workflow again, without limiting its rules"
                )
        _warn_of_replacement(job)
        # Snakemake prints the name as its reason. It must not vary if that is itself a trigger.
        marker = MARKER.with_name("-".join(reason.split())) if self._by_dates else MARKER
        if marker not in self._renewed:
            write_text(marker, secrets.token_hex())  # Snakemake compares checksums too
            self._renewed[marker] = marker.stat().st_mtime
        now = self._renewed[marker]
        for path in filter(os.path.exists, [*job.inputs, *job.outputs]):
            if os.path.getmtime(path) >= now:  # dated by another machine's clock
                os.utime(path, (now - 2, now - 2))
        return marker

    def _explain(self) -> None:
        reasons: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for job, reason in self._found.values():
            if reason and not job.rule.name.startswith("_"):
                reasons[reason][job.rule.name] += 1
        for reason, rules in reasons.items():
            print(f"To run because {reason}: {', '.join(f'{n} {r}' for r, n in rules.items())}")
        for line in dry_run_hints:
            print(line)

    def _reason(self, job: Job) -> str | None:
        present = [Path(path) for path in job.outputs if os.path.exists(path)]
        for path in (path for path in present if path.suffix == ".parquet"):
            if stamp(path) is None:  # which also refuses a newer format
                raise ResultError(f"nvmwf did not write {path}: move it away, then run again")
        if len(present) < len(job.outputs):
            return "there is no such result yet"
        if self._persistence and self._persistence._filter_incomplete_keys(job.outputs):
            return "its job did not finish"
        check: Check = job.rule.input.get("guard").check
        if all(map(self.is_current, job.inputs)):
            return check(job)
        with contextlib.suppress(FileNotFoundError, DamagedResult):
            return check(job) or _INHERITED
        return _INHERITED

    def _expand(self, rule: Any, wildcards: dict[str, str]) -> Job:
        _Survey.expanding = True
        try:
            inputs = rule.expand_input(wildcards)[0]
        finally:
            _Survey.expanding = False
        outputs = rule.expand_output(wildcards)[0]
        params = rule.expand_params(wildcards, inputs, outputs, None)[0]
        return Job(rule, wildcards, inputs, [*map(str, outputs)], dict(params.items()))


_survey = functools.cache(_Survey)
