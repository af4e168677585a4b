"""The exact spectrum against the exact moments, and the time average against trackpy's."""

from functools import partial

import numpy as np
import pandas as pd
import trackpy

from benchmarks.measure import START, TIMES, best_of, duration, table
from nvmwf import VoterModel, exact_moments, exact_spectrum, simulate, time_averaged_msd

_POINTS = 10**6
_STEP = 1e-4


def against_peers() -> str:
    model = VoterModel(10**6, 3, 4)
    pairs = {
        "`exact_spectrum` at 100 frequencies, N = 1e6; `exact_moments` at 100 times": (
            partial(exact_spectrum, model, np.geomspace(0.1, 1e6, 100), alpha=2),
            partial(exact_moments, model, START, TIMES, alpha=2),
        )
    }
    frames = np.arange(_POINTS)
    path = simulate(VoterModel(10**5, 3, 4), "stationary", _STEP * frames, 1, seed=1)
    track = pd.DataFrame({"frame": frames, "x": path["X"] / path["N"]})
    for lags in (100, _POINTS // 10):
        ours = partial(time_averaged_msd, path, _STEP * frames[1 : lags + 1])
        theirs = partial(trackpy.msd, track, 1, 1 / _STEP, lags, pos_columns=["x"])
        np.testing.assert_allclose(ours()["msd"], theirs()["msd"], 1e-6)
        pairs[f"`time_averaged_msd` of 1e6 points at {lags} lags; trackpy's `msd`"] = ours, theirs
    rows = []
    for task, pair in pairs.items():
        own, peer = best_of(*pair)
        rows.append([task, duration(own), duration(peer), f"{peer / own:.1f}"])
    return table(["task; peer", "time", "peer's time", "ratio"], rows)
