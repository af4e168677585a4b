"""Find out which jobs have to run, by walking up the rules from a job to its sources."""

import atexit
import contextlib
import functools
import os
import secrets
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from nvmwf.study.internals.workflow import Plan, Rule, RuleJob, dag_of, warn
from nvmwf.study.staleness.checks import Check, receipt_differs, receipt_of
from nvmwf.study.store.files import DamagedResult, ResultError, write_text

MARKER = Path(".snakemake/nvmwf/guard")
NEW = "there is no such result yet"
_INHERITED = "an input is out of date"
_DATE_RESOLUTION = 2  # seconds, on the coarsest file systems
_TOUCH = (
    "--touch has no effect on nvmwf's results, which go by content and not by date: what is out of "
    "date stays so. To keep the stored runs after an edit to the code, use nvmwf --adopt."
)
_warn_once = functools.cache(warn)


class Verdict(NamedTuple):
    job: RuleJob
    reason: str | None  # why it has to run, if it does


class Staleness:
    """The verdicts on the jobs of guarded rules, each found once."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._rules = [rule for rule in plan.rules if hasattr(rule.guard, "check")]
        self._verdicts: dict[tuple[Any, ...], Verdict] = {}
        # Reading a rule calls its guard, which must not ask for a verdict in turn.
        self.is_reading_a_rule = False
        # Past an ancient input whose job runs, Snakemake overlooks every reason to rerun. So an
        # input may be called ancient only if nothing but this class makes jobs run.
        self.decides_alone = plan.goes_by_dates_alone and not plan.forces_jobs
        if plan.dry_run:
            atexit.register(self._explain)
        if plan.only_touches:
            atexit.register(print, _TOUCH)
        if not MARKER.exists():
            write_text(MARKER, "")

    def forget(self) -> None:
        self._verdicts.clear()

    def is_current(self, path: str) -> bool:
        """Tell whether `path` is up to date. One that no rule makes is, if it exists."""
        return not self.reason_to_make(path)

    def reason_to_make(self, path: str) -> str | None:
        for rule in self._rules:
            if rule.makes(path):
                return self._verdict(rule, rule.wildcards_of(path)).reason
        return None if Path(path).exists() else NEW

    def verdicts_under(self, guard: object, wildcards: dict[str, str]) -> list[Verdict]:
        """Judge the job with these `wildcards`, for each rule that has this `guard`."""
        if self.is_reading_a_rule:
            return []
        return [
            self._verdict(rule, wildcards)
            for rule in self._rules
            if rule.guard is guard and rule.wildcard_names == set(wildcards)
        ]

    def renew_marker(self, job: RuleJob) -> None:
        """Make the marker newer than the files of a job that has to run."""
        self._refuse_inputs_that_no_rule_renews(job)
        _warn_of_replacement(job)
        now = self._date_of_new_marker
        for path in filter(os.path.exists, [*job.inputs, *job.outputs]):
            if os.path.getmtime(path) >= now:  # dated by another machine's clock
                os.utime(path, (now - _DATE_RESOLUTION, now - _DATE_RESOLUTION))

    @functools.cached_property
    def _date_of_new_marker(self) -> float:
        write_text(MARKER, secrets.token_hex())  # Snakemake compares checksums too
        return MARKER.stat().st_mtime

    def _refuse_inputs_that_no_rule_renews(self, job: RuleJob) -> None:
        """Stop at a stale input that no rule of --allowed-rules makes: Snakemake would use it."""
        if not (allowed := self._plan.allowed_rules):
            return
        for path in job.inputs:
            able = any(rule.name in allowed and rule.makes(path) for rule in self._rules)
            if not able and not self.is_current(path):
                sys.exit(
                    f"error: {path} is missing or was made with other settings: "
                    "run the workflow again, without limiting its rules"
                )

    def _verdict(self, rule: Rule, wildcards: dict[str, str]) -> Verdict:
        key = (rule.name, *sorted(wildcards.items()))
        if key not in self._verdicts:
            job = self._read(rule, wildcards)
            try:
                reason = self._reason(job)
            except DamagedResult as error:
                _warn_once(f"{error.path} is truncated or damaged: it will be computed again")
                reason = "the result is damaged"
            except ResultError as error:
                sys.exit(f"error: {error}")
            self._verdicts[key] = Verdict(job, reason)
        return self._verdicts[key]

    def _read(self, rule: Rule, wildcards: dict[str, str]) -> RuleJob:
        self.is_reading_a_rule = True
        try:
            return rule.job(wildcards)
        finally:
            self.is_reading_a_rule = False

    def _reason(self, job: RuleJob) -> str | None:
        present = [Path(path) for path in job.outputs if os.path.exists(path)]
        for path in present:
            if not job.rule.guard.is_ours(path):
                edited = "" if path.suffix == ".parquet" else " as it now is"
                problem = f"nvmwf did not write {path}{edited}"
                raise ResultError(f"{problem}: move it away, then run again")
        if len(present) < len(job.outputs):
            return NEW
        if self._plan.is_incomplete(job.outputs):
            return "its job did not finish"
        check: Check = job.rule.guard.check
        if all(map(self.is_current, job.inputs)):
            return check(job)
        # The job runs in any case, but a reason of its own tells the user more.
        with contextlib.suppress(FileNotFoundError, DamagedResult):
            return check(job) or _INHERITED
        return _INHERITED

    def _explain(self) -> None:
        """End a dry run with the reasons why jobs would run."""
        reasons: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for job, reason in self._verdicts.values():
            if reason and not job.rule.name.startswith("_"):
                reasons[reason][job.rule.name] += 1
        for reason, rules in reasons.items():
            counts = ", ".join(f"{count} {rule}" for rule, count in rules.items())
            print(f"To run because {reason}: {counts}")


def staleness_of(workflow: Any) -> Staleness:
    """Return the one `Staleness` of the present run."""
    return _staleness_of_dag(dag_of(workflow))


@functools.cache
def _staleness_of_dag(dag: object) -> Staleness:
    return Staleness(Plan(dag))


def _warn_of_replacement(job: RuleJob) -> None:
    has_receipt = job.rule.guard.check is receipt_differs
    has_results = any(map(os.path.exists, job.outputs))
    if has_receipt and has_results and (other := receipt_of(job).other_study()):
        _warn_once(
            f"This replaces tables or figures that {other} made; its runs are kept. "
            "To keep both, give each study its own results folder."
        )
