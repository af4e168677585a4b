"""The exact law of a set's passage time, beside a histogram of the sampled ones."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nvmwf.exact.passage import FirstPassage
from nvmwf.simulation.request import Request
from nvmwf.support.arrays import Columns

_BINS = 40


def binned_passages(request: Request, read: Callable[[], Iterable[Columns]]) -> dict[str, Any]:
    """Bin the chunks that `read` yields. It is called twice: the bins follow from the data."""
    horizon = float(request.times[-1])
    earliest, latest, runs, censored = horizon, 0.0, 0, 0
    for chunk in read():
        arrivals = chunk["time"][~chunk["censored"]]
        earliest = arrivals[arrivals > 0].min(initial=earliest)
        latest = arrivals.max(initial=latest)
        runs, censored = runs + chunk["time"].size, censored + int(chunk["censored"].sum())
    if censored == runs:
        earliest = horizon / 1000
    edges = np.geomspace(earliest / 2, horizon if censored else min(2 * latest, horizon), _BINS + 1)
    counts = np.zeros(_BINS, dtype=np.int64)
    for chunk in read():
        counts += np.histogram(np.maximum(chunk["time"][~chunk["censored"]], edges[0]), edges)[0]

    law = FirstPassage(request.model, request.start, request.thresholds)
    centres = np.sqrt(edges[:-1] * edges[1:])
    return {
        "t": centres,
        "left": edges[:-1],
        "right": edges[1:],
        "count": counts,
        "sampled_density": counts / (runs * np.diff(edges)),
        "exact_density": law.density(centres),
        "exact_survival": law.survival(centres),
        "mean": law.mean,
        "variance": law.variance,
        "lower_probability": law.lower_probability,
        "upper_probability": law.upper_probability,
        "source": law.source,
        "runs": runs,
        "censored": censored,
    }
