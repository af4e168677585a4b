"""Whole workflows through the installed command, each in a new folder."""

import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.measure import DOCS, table, timed

_STUDY = "figures: {f: {agents: 1e5, start: 10, epsilon1: 3, epsilon2: 4, %s}}"
_SCAN = """figures:
  f: {model: q-voter, agents: [100, 1000, 10000], observable: abs(2*x - 1), scan: p, runs: 0,
      parameters: {q: 4, p: {start: 0.01, stop: 0.5, points: 50}}, %s}"""

_SCAN_TURNS = 5
_QUANTITIES = """quantities: {chi: N * (mean((2*x - 1)^2) - mean(abs(2*x - 1))^2),
      U: 1 - mean((2*x - 1)^4) / (3 * mean((2*x - 1)^2)^2)}"""


class Usage(NamedTuple):
    wall: float
    cpu: float
    rule_cpu: defaultdict[str, float]
    rule_megabytes: dict[str, float]


def _run(*arguments: str, study: str = "", cache: str | None = None) -> Usage:
    """Without a `cache` the run is cold: it compiles everything."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.yaml").write_text(study)
        command = [
            Path(sys.executable).with_name("nvmwf"),
            *["study.yaml"] * bool(study),
            *arguments,
        ]
        variables = os.environ | {"NUMBA_CACHE_DIR": cache or str(folder / "cache")}
        variables["PYTHONPATH"] = str(DOCS.parent / "src")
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
    rows = []
    for method in ("downscale", "auto"):
        usage = _run("--cores=8", "--config", f"method={method}")
        seconds = (usage.wall, usage.cpu, usage.rule_cpu["simulate"], usage.rule_cpu["exact"])
        peak = f"{max(usage.rule_megabytes.values()):.0f} MB"
        rows.append([f"`{method}`", *(f"{value:.0f} s" for value in seconds), peak])
    headings = ["method", "wall", "CPU", "`simulate` jobs", "`exact` jobs", "largest job"]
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
    resonance = (DOCS.parent / "examples/resonance.yaml").read_text()
    in_time = _run("-n", study=re.sub(r"points: \d+}, field", "points: 200}, field", resonance))
    planned += (
        f" `resonance.yaml` with 200 sets, whose rates depend on t, takes {in_time.wall:.1f} s."
    )
    headings = ["runs", "wall", "CPU", "`simulate` job", "`moments` job", "largest job"]
    return f"{table(headings, rows)}\n\n{planned}"


def scans() -> str:
    """A ratio is of two runs in a row, since the machine's speed drifts over minutes."""
    rows = []
    with tempfile.TemporaryDirectory() as cache:

        def cpu(keys: str) -> float:
            return _run("--cores=2", study=_SCAN % keys, cache=cache).cpu

        cpu("start: N/2")  # compiles the solver
        for name, start in (("Stationary", "stationary"), ("From N / 2, at 100 times", "N/2")):
            turns = [
                (cpu(f"start: {start}"), cpu(f"start: {start}, {_QUANTITIES}"))
                for _ in range(_SCAN_TURNS)
            ]
            times = [f"{median(each):.1f} s" for each in zip(*turns, strict=True)]
            ratios = [changed / default for default, changed in turns]
            spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
            rows.append([name, *times, f"{median(ratios):.2f}", spread])
    return table(["150 sets", "default quantities", "two of your own", "ratio", "its range"], rows)
