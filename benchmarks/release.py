"""Whole fits beside the release before, which is taken from the git history."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import nvmwf
from benchmarks.measure import DOCS, duration, table

RELEASE = "ea702e5"
_AGENTS = 7 * 10**6
_FIT = """import sys, time, warnings, pandas, nvmwf
warnings.simplefilter("ignore")
series, free = pandas.read_csv(sys.argv[1]), sys.argv[2:]
nvmwf.fit_model(series[:8], 7e6, free).posterior(50)  # compiles
began = time.process_time()
fit = nvmwf.fit_model(series, 7e6, free)
fit.parameters
effective = min(fit.posterior().attrs["effective_draws"].values())
print(time.process_time() - began, effective)"""


def checkout(folder: Path) -> Path:
    """Unpack the release into `folder`."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=DOCS.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _polls(
    model: nvmwf.VoterModel, gaps: np.ndarray, sizes: np.ndarray, scatter: float
) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    paths = nvmwf.simulate(model, "stationary", np.cumsum(gaps), 1, method="coalescent", seed=1)
    x = paths["X"] / model.agents
    if scatter:
        x = rng.beta(x * (1 / scatter - 1), (1 - x) * (1 / scatter - 1))
    return pd.DataFrame({"t": paths["t"], "X": rng.binomial(sizes, x), "n": sizes})


def side_by_side() -> str:
    rng, usual = np.random.default_rng(1), ["epsilon1", "epsilon2", "h"]
    large, small = (
        nvmwf.VoterModel(_AGENTS, 21, 74, h=1.1e-5),
        nvmwf.VoterModel(_AGENTS, 22, 287, h=4e-6),
    )
    daily = _polls(
        nvmwf.VoterModel(_AGENTS, 2, 12, h=3e-4), np.ones(1100), np.full(1100, 30_000), 0.002
    )
    cases = [
        (
            "157 polls of a large party",
            _polls(large, rng.integers(14, 70, 157), rng.integers(1000, 2500, 157), 0),
            usual,
            True,
        ),
        (
            "242 polls of a small party",
            _polls(small, rng.integers(7, 45, 242), rng.integers(1000, 6000, 242), 0),
            usual,
            True,
        ),
        ("1100 daily rows, taken for binomial", daily, usual, False),
        ("The same with overdispersion", daily, [*usual, "overdispersion"], False),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = checkout(Path(name))

        def timed(free: list[str], source: Path) -> list[float]:
            command = [sys.executable, "-c", _FIT, folder / "series.csv", *free]
            variables = os.environ | {"PYTHONPATH": str(source / "src"), "OMP_NUM_THREADS": "1"}
            printed = subprocess.check_output(command, env=variables, stderr=subprocess.DEVNULL)
            return [*map(float, printed.split())]

        for label, series, free, with_release in cases:
            series.to_csv(folder / "series.csv", index=False)
            seconds, effective = timed(free, DOCS.parent)
            before = timed(free, folder)[0] if with_release else 0.0
            compared = [duration(before), f"{before / seconds:.0f}"] if with_release else ["-", "-"]
            rows.append([label, duration(seconds), f"{effective:.0f}", *compared])
    return table(["series", "now", "effective draws", "the release", "ratio"], rows)
