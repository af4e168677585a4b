"""What is observed: x = X / N, or y = (x / (1 - x))^(1 / alpha) of Eq. (4)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.support import checks
from nvmwf.support.arrays import Floats

MAX_ALPHA = 1e3


def away_from_ends(count: ArrayLike, agents: ArrayLike) -> Floats:
    """Move X = 0 and X = N half an agent inwards, where y and the time scale are finite."""
    return np.clip(np.asarray(count, dtype=np.float64), 0.5, np.asarray(agents) - 0.5)


def checked_alpha(alpha: object, agents: int = 1) -> float | None:
    """Return `alpha` if the fourth power of y fits in a float for this population."""
    if alpha is None:
        return None
    value = checks.real("alpha", alpha, -MAX_ALPHA, MAX_ALPHA)
    if value == 0:
        raise ValueError("alpha must not be 0: leave it out to observe x")
    least = math.log10(2 * agents) / 60
    if abs(value) < least:
        raise ValueError(f"alpha = {value:g} overflows y: keep its size above {least:.2g}")
    return value


def transform(count: ArrayLike, agents: ArrayLike, alpha: float | None) -> Floats:
    """Return x or y at a position strictly between the ends."""
    position = np.asarray(count, dtype=np.float64)
    if alpha is None:
        return np.asarray(position / np.asarray(agents))
    return np.asarray((position / (np.asarray(agents) - position)) ** (1 / alpha))


def observe(count: ArrayLike, agents: ArrayLike, alpha: float | None) -> Floats:
    """Return x, or y if `alpha` is given, in the states `count`."""
    return transform(count if alpha is None else away_from_ends(count, agents), agents, alpha)
