"""Does a fit reach the highest maximum, and a posterior its tails?"""

from functools import partial

import numpy as np

from benchmarks import random_posteriors
from benchmarks.calibration import over_seeds
from benchmarks.measure import duration, table
from benchmarks.random_fits import KINDS, TOLERANCE, Outcome, outcome

_SERIES = 40  # of each kind
_FIRST_SEED = 1020  # the tests have lower ones
_POSTERIORS = 10


def _fresh_outcome(kind: str, seed: int) -> Outcome:
    return outcome(kind, _FIRST_SEED + seed)


def against_global_search() -> str:
    rows = []
    for kind in KINDS:
        shortfalls, seconds = np.transpose(over_seeds(partial(_fresh_outcome, kind), _SERIES))
        counts = shortfalls <= TOLERANCE, shortfalls < -TOLERANCE, np.isinf(shortfalls)
        times = map(duration, np.quantile(seconds, [0.5, 1]))
        rows.append([kind, _SERIES, *(each.sum() for each in counts), *times])
    header = ["series", "fits", "as high", "of those, higher", "refused", "median", "longest"]
    return table(header, rows)


def against_quadrature() -> str:
    rows = []
    for kind in random_posteriors.KINDS:
        outcomes = over_seeds(partial(random_posteriors.outcome, kind), _POSTERIORS)
        errors = np.abs([each.errors for each in outcomes])
        agree = (errors.max(axis=1) < random_posteriors.MOST_ERRORS).sum()
        sizes = f"{np.sqrt(np.mean(errors**2)):.1f}", f"{errors.max():.1f}"
        rows.append([kind, _POSTERIORS, agree, sum(each.has_warned for each in outcomes), *sizes])
    return table(["rates", "posteriors", "agree", "warn", "rms error", "largest error"], rows)
