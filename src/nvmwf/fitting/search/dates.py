"""What the search has to know of rates in t: where to look at them, and the dates of their jumps.

Around its maximum the likelihood of a date is a random walk, and no parabola. Its drop at the true
date is below d with the chance (1 - exp(-d))^2 (Siegmund, Int. Stat. Rev. 56, 31).
"""

import math

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.data import Data

DATE_EDGE = math.sqrt(-2 * math.log(1 - math.sqrt(0.95)))  # the root of twice that drop, at 95%


def some_times(data: Data, most: int = 12) -> Floats:
    """Return a column of times between the rows, from the first gap to the last."""
    middles = np.unique(data.t[data.moves] - data.gaps[data.moves] / 2)
    # Even ranks could meet one phase of a period again and again.
    ranks = np.linspace(0, 1, most) ** 1.1 * (middles.size - 1)
    return np.asarray(middles[np.unique(np.rint(ranks)).astype(np.int64), None])
