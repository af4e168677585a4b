"""Where the search looks at rates that depend on t."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nvmwf.core.models.states import geometric_states
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.data import Data

_FIRST_TIMES = 128  # at which the lowest value of a smooth rate is looked for
_ZOOMS, _AROUND = 8, np.linspace(-1, 1, 13)[:, None, None]  # which then find it to 12 digits
_CLEAR = 0.05  # of its highest value: a rate that stays above needs no closer look
_RATIO = 1.5  # between the distances of the watched states from an end
_UNEVEN = 1.1  # a power of even steps, since those could meet one phase of a period again and again


def some_times(data: Data, most: int = 12) -> Floats:
    """Return a column of times between the rows, from the first gap to the last."""
    middles = np.unique(data.middles[data.moves])
    ranks = np.linspace(0, 1, most) ** _UNEVEN * (middles.size - 1)
    return np.asarray(middles[np.unique(np.rint(ranks)).astype(np.int64), None])


def lowest_rates(model: RateModel, values: Mapping[str, Any], data: Data) -> Floats:
    """Return the least over the series' time of both rates in some states, even if negative."""
    states = np.union1d(geometric_states(model.agents, _RATIO), [0, model.agents])
    first, last = data.t.min(), data.t.max()
    times = first + (last - first) * np.linspace(0, 1, _FIRST_TIMES)[:, None, None] ** _UNEVEN
    reach = 2 * (last - first) / _FIRST_TIMES
    for _ in range(_ZOOMS):
        # Each of the two rates has times of its own in each state.
        times = np.broadcast_to(times, (len(times), 2, states.size - 1))
        up, down = np.split(model.unchecked_rates({**values, "t": times}, states), 2, axis=-1)
        rates = np.stack([up[:, 0], down[:, 1]], axis=1)
        lowest = np.where(np.isnan(rates), np.inf, rates).argmin(axis=0)[None]
        if (rates.min(axis=0) >= _CLEAR * rates.max(axis=0)).all():
            break
        times = np.clip(np.take_along_axis(times, lowest, 0) + reach * _AROUND, first, last)
        reach *= 2 / (len(_AROUND) - 1)
    return np.asarray(np.take_along_axis(rates, lowest, 0).ravel())
