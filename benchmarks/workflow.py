"""Whole workflows through the installed command, each in a new folder."""

import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.kernel import seconds_an_event
from benchmarks.measure import DOCS, table, timed
from benchmarks.release import checkout

_PAPER_EVENTS = 4e10
_STUDY = "figures: {f: {agents: 1e5, start: 10, epsilon1: 3, epsilon2: 4, %s}}"
_SCAN = """figures:
  f: {model: q-voter, agents: [100, 1000, 10000], observable: abs(2*x - 1), scan: p, runs: 0,
      parameters: {q: 4, p: {start: 0.01, stop: 0.5, points: 50}}, %s}"""


class Usage(NamedTuple):
    wall: float
    cpu: float
    rule_cpu: defaultdict[str, float]
    rule_megabytes: dict[str, float]


def _run(
    *arguments: str, study: str = "", cache: str | None = None, source: Path = DOCS.parent
) -> Usage:
    """Run the checkout `source`. Without a `cache` the run is cold: it compiles everything."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.yaml").write_text(study)
        command = [
            Path(sys.executable).with_name("nvmwf"),
            *["study.yaml"] * bool(study),
            *arguments,
        ]
        variables = os.environ | {"NUMBA_CACHE_DIR": cache or str(folder / "cache")}
        variables["PYTHONPATH"] = str(source / "src")
        before = sum(os.times()[2:4])
        options = {"cwd": folder, "env": variables, "check": True, "capture_output": True}
        wall, _ = timed(subprocess.run, command, **options)
        usage = Usage(wall, sum(os.times()[2:4]) - before, defaultdict(float), defaultdict(float))
        for log in folder.glob("results/logs/**/*.log"):
            rule = log.relative_to(folder).parts[2].removesuffix(".log")
            for seconds, peak in re.findall(r"CPU time: (\S+) s\n(\d+) kB", log.read_text()):
                usage.rule_cpu[rule] += float(seconds)
                usage.rule_megabytes[rule] = max(usage.rule_megabytes[rule], int(peak) / 1024)
        return usage


def paper() -> str:
    rebop = seconds_an_event()[1] * _PAPER_EVENTS
    rows = []
    for method in ("downscale", "auto"):
        usage = _run("--cores=8", "--config", f"method={method}")
        seconds = (usage.wall, usage.cpu, usage.rule_cpu["simulate"], usage.rule_cpu["exact"])
        share = f"{usage.cpu / rebop:.3f} of {rebop:.0f} s"
        peak = f"{max(usage.rule_megabytes.values()):.0f} MB"
        rows.append([f"`{method}`", *(f"{value:.0f} s" for value in seconds), share, peak])
    headings = [
        "method",
        "wall",
        "CPU",
        "`simulate` jobs",
        "`exact` jobs",
        "CPU / rebop's",
        "largest job",
    ]
    return table(headings, rows)


def studies() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        study = _STUDY % "alpha: 2"
        _run("--cores=2", study=study, cache=cache)
        for runs in (10**4, 10**5):
            usage = _run("--cores=2", "--config", f"runs={runs}", study=study, cache=cache)
            peaks = (f"{usage.rule_megabytes[rule]:.0f} MB" for rule in ("simulate", "moments"))
            largest = f"{max(usage.rule_megabytes.values()):.0f} MB"
            rows.append([runs, f"{usage.wall:.0f} s", f"{usage.cpu:.0f} s", *peaks, largest])
    sweep = _STUDY % f"alpha: {[*range(1, 51)]}, eta: {[n / 10 for n in range(-4, 6)]}"
    planned = (
        f"A study of 500 sets is planned (`nvmwf -n`) in {_run('-n', study=sweep).wall:.1f} s."
    )
    headings = ["runs", "wall", "CPU", "`simulate` job", "`moments` job", "largest job"]
    return f"{table(headings, rows)}\n\n{planned}"


def scans() -> str:
    studies = {
        "One small set": _STUDY % "alpha: 2",
        "150 sets, stationary": _SCAN % "start: stationary",
        "150 sets from N / 2, at 100 times": _SCAN % "start: N/2",
    }
    with tempfile.TemporaryDirectory() as cache:
        turns = [
            [_run("--cores=2", study=study, cache=cache).cpu for study in studies.values()]
            for _ in range(3)
        ]
    best = [min(times) for times in zip(*turns, strict=True)]
    rows = [
        [name, f"{cpu:.1f} s", f"{cpu / best[0]:.2f}"]
        for name, cpu in zip(studies, best, strict=True)
    ]
    return table(["study", "CPU", "ratio"], rows)


def start_up() -> str:
    """Where the CPU time of one small set goes, here and in the release before."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as release:
        small = partial(_run, "--cores=2", study=_STUDY % "alpha: 2", cache=cache)
        sources = DOCS.parent, checkout(Path(release))
        turns = [[small(source=source) for source in sources] for _ in range(8)]
    rules, rows = ("figure", "exact", "simulate", "analytic", "moments", "summary", "tidy"), []
    for name, own in zip(("Now", "The release"), zip(*turns, strict=True), strict=True):
        best = min(own, key=lambda usage: usage.cpu)
        jobs = [best.rule_cpu[rule] for rule in rules]
        rows.append([name, *(f"{x:.2f} s" for x in (best.cpu, best.cpu - sum(jobs), *jobs))])
    return table(["version", "CPU", "Snakemake itself", *(f"`{rule}`" for rule in rules)], rows)
