"""The rates that the coalescent, the closed moments and the paper's formulas were derived for.

To change the model, edit `VoterModel.rates` and leave this copy alone. The two then differ, and
every result comes from the rates themselves.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.models.base import MAX_SPAN
from nvmwf.observable import away_from_ends
from nvmwf.support.arrays import Floats

_ROUNDING = 1e-14  # by which two ways of writing the same rates may differ


def rates(self: Any, count: ArrayLike) -> tuple[Floats, Floats]:
    """Return the rates of Eq. (1) and Eq. (18), spelt just as `VoterModel.rates` spells them."""
    first = np.asarray(count, dtype=np.float64)
    second = self.agents - first
    pace = self.h * (away_from_ends(first, self.agents) / self.agents) ** (2 * self.eta - 1)
    return pace * second * (self.epsilon1 + first), pace * first * (self.epsilon2 + second)


def net_rate(model: Any, count: ArrayLike) -> Floats:
    """Return the up rate minus the down rate, without subtracting two numbers of order N^2."""
    first = np.asarray(count, dtype=np.float64)
    pace = model.h * (away_from_ends(first, model.agents) / model.agents) ** (2 * model.eta - 1)
    return np.asarray(pace * (model.epsilon1 * (model.agents - first) - model.epsilon2 * first))


def are_rates_of(model: Any) -> bool:
    """Tell whether `model.rates` is the same code as `rates`, or agrees with it in every state."""
    if _instructions(model.rates) == _instructions(rates):
        return True
    if model.agents > MAX_SPAN:
        return False
    states = np.arange(model.agents + 1)
    return np.allclose(model.rates(states), rates(model, states), rtol=_ROUNDING, atol=0)


def _instructions(function: Any) -> Any:
    """Return what a function does: its bytecode, its names, and its constants but the docstring."""
    code = getattr(function, "__code__", None)
    return code and (code.co_code, code.co_names, code.co_consts[1:])
