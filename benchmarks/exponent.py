"""gamma from the likelihood of one path, beside the slope of its time-averaged displacement."""

from functools import partial

import numpy as np
import pandas as pd

import nvmwf
from benchmarks.calibration import TRIALS, over_seeds
from benchmarks.measure import table

MODEL = nvmwf.VoterModel(10**9, 3, 4)
_GAMMAS = np.geomspace(0.25, 2.5, 10)


def path_of_y(low_start: bool, points: int, alpha: float, seed: int) -> pd.DataFrame:
    start, duration = (10, 0.01) if low_start else ("stationary", 0.01 * (points - 1))
    paths = nvmwf.simulate(MODEL, start, np.linspace(0, duration, points), 1, seed=seed)
    count = paths["X"].clip(0.5, MODEL.agents - 0.5)
    return paths.assign(y=(count / (MODEL.agents - count)) ** (1 / alpha))


def _trial(low_start: bool, points: int, seed: int) -> list[float]:
    gamma = _GAMMAS[seed % _GAMMAS.size]
    path = path_of_y(low_start, points, 2 / gamma, seed)
    found = nvmwf.fit_model(path[["t", "y"]], MODEL.agents, scale=1).exponent
    lags = path["t"][1] * np.unique(np.geomspace(1, points // 10, 12).round())
    msd = nvmwf.time_averaged_msd(path, lags, alpha=2 / gamma)["msd"]
    slope = np.polyfit(np.log(lags), np.log(msd), 1)[0]
    return [found.low < gamma < found.high, abs(found.gamma / gamma - 1), abs(slope / gamma - 1)]


def single_paths() -> str:
    rows = []
    for points in (1000, 100):
        for low_start in (True, False):
            covers, error, of_slope = np.array(over_seeds(partial(_trial, low_start, points))).T
            errors = (f"{np.median(each):.1%}" for each in (error, of_slope))
            rows.append([points, "low" if low_start else "stationary", int(covers.sum()), *errors])
    headings = [
        "points",
        "start",
        f"covers, of {TRIALS}",
        "error of the fit",
        "of the time average",
    ]
    return table(headings, rows)
