"""Does a fit reach the highest maximum, and a posterior its tails?"""

from functools import partial

import numpy as np

from benchmarks import random_posteriors
from benchmarks.calibration import over_seeds
from benchmarks.measure import table
from benchmarks.random_fits import KINDS, TOLERANCE, outcome

_SERIES = 100  # of each kind
_POSTERIORS = 10


def against_global_search() -> str:
    rows = []
    for kind in KINDS:
        outcomes = over_seeds(partial(outcome, kind), _SERIES)
        short = [each for each in outcomes if each.shortfall > TOLERANCE]
        higher = sum(each.shortfall < -TOLERANCE for each in outcomes)
        said = sum(each.is_said for each in short)
        rows.append([kind, _SERIES, _SERIES - len(short), higher, said, len(short) - said])
    header = ["series", "fits", "as high", "of those, higher", "lower, and say so", "lower, silent"]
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
