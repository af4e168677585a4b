"""Reading a long file of dated rows, beside pandas."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nvmwf
from benchmarks.measure import best_of, duration, table

ROWS = 10**6
_PEAK = """import sys, nvmwf
nvmwf.read_series(sys.argv[1], "date", share="yes", size="n")
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])"""


def against_pandas() -> str:
    """Every row has another time, so neither reader gains from remembering a cell."""
    random, rows = np.random.default_rng(1), []
    moments = pd.Timestamp("2000-01-13") + pd.to_timedelta(np.arange(ROWS) * 601, "s")
    columns = {"yes": random.uniform(2, 60, ROWS).round(1), "n": random.integers(500, 5000, ROWS)}
    for pattern, dayfirst in [("%Y-%m-%d %H:%M:%S", False), ("%d/%m/%Y %H:%M", True)]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "series.csv")
            pd.DataFrame({"date": moments.strftime(pattern), **columns}).to_csv(path, index=False)
            ours, peer = best_of(
                partial(nvmwf.read_series, path, "date", share="yes", size="n"),
                partial(pd.read_csv, path, parse_dates=["date"], dayfirst=dayfirst),
                repeats=2,
            )
            kilobytes = int(subprocess.check_output([sys.executable, "-c", _PEAK, path]))
        sample = f"`{moments[1]:{pattern}}`"
        memory = f"{kilobytes * 1024 / 1e9:.2f} GB"
        rows.append([sample, duration(ours), duration(peer), f"{ours / peer:.1f}", memory])
    return table(["Dates", "`read_series`", "`read_csv`", "Ratio", "Peak memory"], rows)
