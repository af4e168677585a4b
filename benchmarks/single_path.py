"""The exact spectrum, and the time average against trackpy's."""

from functools import partial

import numpy as np
import pandas as pd
import trackpy

from benchmarks.measure import best_of, duration, table
from nvmwf import VoterModel, exact_spectrum, simulate, time_averaged_msd

_POINTS = 10**6
_STEP = 1e-4


def against_peers() -> str:
    pairs = {}
    frames = np.arange(_POINTS)
    path = simulate(VoterModel(10**5, 3, 4), "stationary", _STEP * frames, 1, seed=1)
    track = pd.DataFrame({"frame": frames, "x": path["X"] / path["N"]})
    for lags in (100, _POINTS // 10):
        ours = partial(time_averaged_msd, path, _STEP * frames[1 : lags + 1])
        theirs = partial(trackpy.msd, track, 1, 1 / _STEP, lags, pos_columns=["x"])
        np.testing.assert_allclose(ours()["msd"], theirs()["msd"], 1e-6)
        pairs[f"`time_averaged_msd` of 1e6 points at {lags} lags"] = ours, theirs
    rows = []
    for task, pair in pairs.items():
        ours, peer = best_of(*pair)
        rows.append([task, duration(ours), duration(peer), f"{peer / ours:.1f}"])
    frequencies = np.geomspace(0.1, 1e6, 100)
    (exact,) = best_of(partial(exact_spectrum, VoterModel(10**6, 3, 4), frequencies, alpha=2))
    solved = f"`exact_spectrum` of y at 100 frequencies takes {duration(exact)} for N = 1e6."
    return f"{table(['task', 'nvmwf', 'trackpy', 'ratio'], rows)}\n\n{solved}"
