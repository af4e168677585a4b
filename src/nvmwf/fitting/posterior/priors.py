"""The priors of a posterior."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.axes import Axis
from nvmwf.fitting.search.hidden_noise import may_hide_noise, noise_prior
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import OBSERVING

_CENTRAL_95 = 3.92  # standard deviations
_TAIL = 1e-12  # of a prior, beyond which nothing is drawn


class Priors:
    """Independent priors, as a density in the coordinates of some `axes`, between two `ends`."""

    def __init__(
        self,
        surface: Surface,
        axes: list[Axis],
        ends: list[Floats],
        estimates: Mapping[str, float],
        given: Mapping[str, Any],
    ):
        for name, prior in given.items():
            if name not in estimates or not (hasattr(prior, "logpdf") and hasattr(prior, "ppf")):
                raise ValueError(
                    f"priors: {name} must be one of {', '.join(estimates)}, with a SciPy "
                    "distribution such as scipy.stats.lognorm(1, scale=5)"
                )
        self._axes = axes
        self._laws = [
            given.get(axis.name) or _default(surface, axis, estimates[axis.name])
            for axis in surface.axes
        ]
        self.low, self.high = np.clip(self.quantiles([_TAIL, 1 - _TAIL]), *ends)
        for axis, low, high in zip(self._axes, self.low, self.high, strict=True):
            if not low < high:
                raise ValueError(f"priors: that of {axis.name} is out of range")

    def quantiles(self, shares: list[float]) -> Floats:
        """Return a point for each of the `shares`."""
        both = zip(self._axes, self._laws, strict=True)
        return np.array([axis.coordinate(law.ppf(shares)) for axis, law in both]).T

    def __call__(self, points: Floats) -> Floats:
        """Return the log-density of each row of `points`."""
        inside = np.clip(points, self.low, self.high)
        total = sum(
            law.logpdf(axis.value(column)) + axis.log_slope(column)
            for axis, law, column in zip(self._axes, self._laws, inside.T, strict=True)
        )
        return np.where((points == inside).all(axis=1), total, -np.inf)


def _default(surface: Surface, axis: Axis, estimate: float) -> Any:
    """Return a wide prior: the one for a parameter of that name, or else one for any."""
    settings, name, (low, high) = surface.settings, axis.name, axis.range
    has_known_meaning = name in OBSERVING[settings.kind] or not surface.settings.is_typed
    if has_known_meaning and (prior := _known(surface, axis)):
        return prior
    if math.isfinite(high - low):
        return stats.uniform(low, high - low)
    centre = estimate
    if name in settings.guessed:  # the user's value, unless that is in another unit of time
        firsts = float(settings.value(name)), surface.first[name]
        centre = min(firsts, key=lambda x: abs(axis.coordinate(x) - axis.coordinate(estimate)))
    if not axis.unit:
        return stats.lognorm(3.0, scale=centre if centre > 0 else estimate)
    return stats.norm(centre, 100 * max(abs(centre), abs(estimate), axis.unit))


def _known(surface: Surface, axis: Axis) -> Any:
    """Return the prior that the manual gives this name, if any. Rates go by the typical gap."""
    gap = surface.data.typical_gap
    match axis.name:
        case "epsilon1" | "epsilon2":
            return stats.lognorm(3.0, scale=3.0)
        case "h" if may_hide_noise(surface.settings):
            return noise_prior(surface)
        case "h":
            return stats.lognorm(5.0, scale=1e-3 / gap)
        case "eta":
            return stats.norm(0.5, 1.0)
        case "s":
            return stats.norm(0.0, 10 / gap)
        case "overdispersion":
            return stats.lomax(1, scale=1e-3)
        case "scale":
            return stats.lognorm(5.0, scale=float(np.median(surface.data.observed)))
        case "alpha" | "q" if not axis.unit:
            return stats.lognorm(2.0, scale=2.0)
    return None


def prior_between(low: float, high: float, axis: Axis) -> Any:
    """Return the prior whose central 95% is from `low` to `high`.

    It is log-normal, unless the parameter can be negative: then it is normal.
    """
    if axis.range[0] < 0 or low <= 0:
        return stats.norm((low + high) / 2, (high - low) / _CENTRAL_95)
    return stats.lognorm(math.log(high / low) / _CENTRAL_95, scale=math.sqrt(low * high))
