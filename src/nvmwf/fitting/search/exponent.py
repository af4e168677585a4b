"""The exponent gamma of the variance from a low start, with its profile interval."""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.voter import paper_model
from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.search.intervals import Intervals
from nvmwf.fitting.search.maximize import Objective, Optimum, Region, maximize
from nvmwf.fitting.search.profile import Record
from nvmwf.fitting.search.surface import Surface

_GAMMAS = (1e-3, 1e3)  # the range of the search


class Exponent(NamedTuple):
    """gamma = 1 / (alpha (1 - eta)) and its 95% interval. For counts, alpha is 1."""

    gamma: float
    low: float
    high: float


def exponent_obstacle(surface: Surface, best: Optimum) -> str | None:
    """Say why this fit has no exponent, if it has none."""
    if not (model := paper_model(surface.at(best.point).model)):
        return "needs the paper's model"
    if not {"alpha", "eta"} & set(surface.settings.free):
        return "needs a free alpha or eta"
    if model.eta >= 1:
        return f"needs eta below 1, not {model.eta:.3g}, or a low start gives no power law"
    return None


def fitted_exponent(surface: Surface, likelihood: Objective, best: Optimum) -> Exponent:
    """Profile the likelihood with log |gamma| in the place of a free alpha, or else of eta."""
    names, hypothesis = surface.settings.free, surface.at(best.point)
    swapped = "alpha" if "alpha" in names else "eta"
    index, sign = names.index(swapped), math.copysign(1, hypothesis.alpha)
    eta = hypothesis.model.parameters["eta"]

    def objective(point: Floats, floor: float) -> Floats:
        values, gamma = surface.values(point), sign * math.exp(point[index])
        if swapped == "alpha":
            matching = 1 / (gamma * max(1 - values.get("eta", eta), 1e-9))
        else:
            matching = 1 - 1 / (gamma * hypothesis.alpha)
        low, high = surface.axes[index].searched
        if not low <= matching <= high:
            return np.full(surface.data.t.size, -np.inf)
        return likelihood(surface.point(values | {swapped: matching}), floor)

    gamma = 1 / (hypothesis.alpha * (1 - eta))
    point = np.where(np.arange(len(names)) == index, math.log(abs(gamma)), best.point)
    region = Region(surface.region.low.copy(), surface.region.high.copy())
    region.low[index], region.high[index] = np.log(_GAMMAS)
    maxima = [maximize(record := Record(objective), point, region, 1e-3)]
    (ends,) = Intervals(surface, record, maxima, region).ends([index])
    return Exponent(gamma, *sorted(sign * math.exp(end.place) for end in ends))
