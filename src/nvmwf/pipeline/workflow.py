"""What the rules ask of a study: targets, inputs, job files and resources.

Snakemake's own records are lost with .snakemake/ and say nothing of imported code. So
each output carries its job's fingerprint, and every job has one marker file among its
inputs: `ancient` if the outputs carry the right fingerprint, and brand new if not.
"""

import math
import os
import re
import secrets
import sys
from collections.abc import Mapping
from pathlib import Path

from nvmwf.files import DamagedResult, atomic
from nvmwf.pipeline.job import Job
from nvmwf.pipeline.pictures import bias_pictures, figure_pictures
from nvmwf.pipeline.plan import bias_job, figure_jobs, summary_job
from nvmwf.study.figures import build_study
from nvmwf.study.layers import Layers

RULES = (
    "all",
    "simulate",
    "moments",
    "analytic",
    "exact",
    "densities",
    "bias",
    "summary",
    "sample_passages",
    "passage",
    "figure",
    "page",
)
MARKER = ".snakemake/nvmwf/outdated"
_JOB_FILES = Path(".snakemake/nvmwf/jobs")
_BASE_MEGABYTES = 700


class Workflow:
    """The jobs of a study, found by rule and wildcards."""

    def __init__(self, layers: Layers) -> None:
        study = build_study(layers)
        self.results = study.results
        self.outdated: set[Job] = set()
        by_figure = [figure_jobs(figure) for figure in study.figures]
        self.summary = summary_job(by_figure)
        downscaled = [each for each in by_figure if each.figure.settings.method == "downscale"]
        bias = bias_job(downscaled) if downscaled else None
        checks = bias_pictures(bias, [each.figure for each in downscaled]) if bias else []
        self.pictures = {each.figure.slug: figure_pictures(each) for each in by_figure}

        taken = {*RULES, *(job.wildcards["figure"] for job in checks)}
        for each in by_figure:
            stems = {j.wildcards["figure"].casefold() for j in self.pictures[each.figure.slug]}
            if clash := stems & taken:
                raise layers.error(
                    ("figures", each.figure.name),
                    f"its files would be named {min(clash)}, like a rule or another figure: "
                    "rename it",
                )
            taken |= stems

        drawn = [job for jobs in self.pictures.values() for job in jobs] + checks
        self._final = [*drawn, self.summary]
        jobs = [job for each in by_figure for job in (*each.batches, *each.tables.values())]
        jobs += [*self._final, *([bias] if bias else [])]
        self._jobs = {_key(job.rule, job.wildcards): job for job in jobs}

    def path(self, relative: str) -> str:
        return os.path.normpath(os.path.join(self.results, relative))

    def targets(self, slug: str | None = None) -> list[str]:
        """Return the files of one figure, or of the default target."""
        jobs = self._final if slug is None else self.pictures[slug]
        return [self.path(output) for job in jobs for output in job.outputs]

    def pattern(self, rule: str) -> str:
        """Return a regular expression for the figures that `rule` can make."""
        names = {job.wildcards["figure"] for job in self._jobs.values() if job.rule == rule}
        return "|".join(map(re.escape, sorted(names))) or "(?!)"

    def job(self, rule: str, wildcards: Mapping[str, str]) -> Job:
        try:
            return self._jobs[_key(rule, wildcards)]
        except KeyError:
            raise SystemExit(
                f"error: the study has no {rule} job for {dict(wildcards.items())}: "
                "check the target's path against the config"
            ) from None

    def find_outdated(self) -> None:
        """Compare every stored result with the plan, and renew the marker if one differs."""
        results, marker = Path(self.results), Path(MARKER)
        for job in self._jobs.values():
            try:
                if not job.is_current(results):
                    self.outdated.add(job)
            except DamagedResult as error:
                print(
                    f"warning: {error.path} is truncated or damaged: it will be computed again",
                    file=sys.stderr,
                )
                self.outdated.add(job)
        if self.outdated or not marker.exists():
            with atomic(marker) as temporary:
                temporary.write_text(secrets.token_hex())  # Snakemake compares checksums too
        # A file dated in the future would look newer than the marker.
        now = marker.stat().st_mtime
        for path in (results / output for job in self.outdated for output in job.outputs):
            if path.is_file() and path.stat().st_mtime >= now:
                os.utime(path, (now - 2, now - 2))


def job_file(job: Job) -> str:
    """Store the job's description under its fingerprint and return the path."""
    path = _JOB_FILES / f"{job.fingerprint}.json"
    if not path.exists():
        with atomic(path) as temporary:
            temporary.write_text(job.description, encoding="utf-8")
    return path.as_posix()


def megabytes(job: Job, attempt: int) -> int:
    return math.ceil(attempt * (_BASE_MEGABYTES + job.megabytes))


def minutes(job: Job, attempt: int) -> int:
    """Leave room for a slower machine and for the roughness of the estimate."""
    return math.ceil(attempt * (10 + 5 * job.seconds / 60))


def _key(rule: str, wildcards: Mapping[str, str]) -> tuple[object, ...]:
    return rule, *sorted(wildcards.items())
