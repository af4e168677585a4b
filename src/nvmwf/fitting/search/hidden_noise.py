"""A correction for fits with both s and h free, whose maximum puts h too low.

A fitted growth rate takes up much of a short sweep's own wandering, so the likelihood often peaks
at h = 0. There the intervals of s and h are too narrow, and the wandering passes for
overdispersion. The remedy is to weigh the likelihood by a prior that is flat in h. Along log h that
is a factor of h, or its root for each of s and the start, as in restricted maximum likelihood. It
fades as the data fix h. A prior that is flat in the root of h is too weak: it covers s in 92%.
"""

import math
from typing import Any

from scipy import stats

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.maximize import Objective, Optimum, maximize
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import FitSettings

# h times the typical gap at which rows begin to forget each other. The prior falls off beyond it.
_FORGETFUL = 0.1
_PRECISION = 1e-4  # of a weighted maximum, from which only intervals and tests are read


def may_hide_noise(settings: FitSettings) -> bool:
    return not settings.is_typed and {"s", "h"} <= set(settings.free)


def noise_prior(surface: Surface) -> Any:
    """Return the law of h with the density 1 / (1 + h / median)^2."""
    return stats.lomax(1, scale=_FORGETFUL / surface.data.typical_gap)


def weighted(surface: Surface, power: float = 1.0) -> Objective:
    """Return the log-likelihood weighed by this `power` of the prior of log h."""
    axis = surface.settings.free.index("h")

    def terms(point: Floats, floor: float) -> Floats:
        ratio = math.exp(point[axis]) * surface.data.typical_gap / _FORGETFUL
        log_weight = power * (math.log(ratio) - 2 * math.log1p(ratio))
        return surface(point, floor - log_weight) + log_weight / surface.data.t.size

    return terms


def weighted_maximum(surface: Surface, best: Optimum, power: float = 1.0) -> Optimum:
    # A maximum at h = 0 lies far out on a plateau, which would take many steps to cross. But a
    # long step can leave a ridge, as where only the product of h and an epsilon is fixed.
    objective, axis = weighted(surface, power), surface.settings.free.index("h")
    usual = best.point.copy()
    usual[axis] = max(usual[axis], surface.guesses[-1][axis])
    start = max(best.point, usual, key=lambda point: objective(point, -math.inf).sum())
    return maximize(objective, start, surface.region, _PRECISION)
