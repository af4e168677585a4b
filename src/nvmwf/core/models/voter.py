"""The paper's model. It alone offers the shortcuts that were derived for its rates."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.base import (
    ANY_NUMBER,
    MAX_AGENTS,
    NEGLIGIBLE_FEATURE,
    Model,
    Range,
    check_names,
    needed_node_density,
)
from nvmwf.core.models.features import NO_FEATURES, Features, representative_states
from nvmwf.core.models.observable import away_from_ends
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.progress import when_slow

MAX_EPSILON = 1e6
PAPER_DEFAULTS = {"eta": 0.5, "h": 1.0}  # with these it is Eq. (1)
_RANGES = {"epsilon1": (0.0, MAX_EPSILON), "epsilon2": (0.0, MAX_EPSILON), "h": (1e-20, 1e20)}
_ROUNDING = 1e-14  # by which two ways of writing the same rates may differ
_STATES_AT_A_TIME = 2**13  # whose rates fit into the cache


@dataclass(frozen=True)
class VoterModel(Model):
    """The noisy voter model of Eq. (1), on the time scale of Eq. (18).

    With x = X / N and f = h x^(2 eta - 1), X steps up at rate
    f (N - X)(epsilon1 + X) and down at rate f X (epsilon2 + N - X).

    Parameters
    ----------
    agents
        The population N.
    epsilon1, epsilon2
        Rates of independent switching to the first and second state, in units of h.
        With both 0 this is the plain voter model, which ends in consensus.
    eta
        Exponent of the time scale; 0.5 leaves the model unmodified.
    h
        The recruitment rate.

    Examples
    --------
    >>> up, down = nvmwf.VoterModel(100, epsilon1=3, epsilon2=4).rates(10)
    >>> print(up, down)
    1170.0 940.0
    """

    agents: int
    epsilon1: float
    epsilon2: float
    eta: float = 0.5
    h: float = 1.0

    def __post_init__(self) -> None:
        # One spelling per value, so that 3 and 3.0 key the same random stream.
        for name, value in {
            "agents": checks.whole("agents", self.agents, 1, MAX_AGENTS),
            "epsilon1": checked_epsilon("epsilon1", self.epsilon1),
            "epsilon2": checked_epsilon("epsilon2", self.epsilon2),
            "eta": checks.real("eta", self.eta),
            "h": checks.real("h", checks.positive("h", self.h), *_RANGES["h"]),
        }.items():
            object.__setattr__(self, name, value)
        if abs(self.eta - 0.5) > (limit := self._widest_eta()):
            raise ValueError(
                f"eta = {self.eta:g} overflows the rates of {self.agents} agents: "
                f"keep it within {limit:.3g} of 0.5"
            )

    def rates(self, count: ArrayLike) -> tuple[Floats, Floats]:
        """Return the rates of stepping up and down from the states `count`."""
        first = np.asarray(count, dtype=np.float64)
        second = self.agents - first
        pace = self.h * (away_from_ends(first, self.agents) / self.agents) ** (2 * self.eta - 1)
        return pace * second * (self.epsilon1 + first), pace * first * (self.epsilon2 + second)

    @functools.cached_property
    def _has_paper_rates(self) -> bool:
        """False after a subclass, or an edit above, has changed a rate in any state."""
        is_inherited = getattr(self.rates, "__func__", None) is VoterModel.rates
        if is_inherited and _instructions(VoterModel.rates) == _instructions(_paper_rates):
            return True

        def agree(states: Ints) -> bool:
            pairs = zip(self.rates(states), _paper_rates(self, states), strict=True)
            return all((np.abs(rate - paper) <= _ROUNDING * paper).all() for rate, paper in pairs)

        if self.agents > self.most_enclosed() or not agree(representative_states(self.agents)):
            return False
        with when_slow("comparing the rates with Eq. (1)", self.agents + 1) as bar:
            for first in range(0, self.agents + 1, _STATES_AT_A_TIME):
                states = np.arange(first, min(first + _STATES_AT_A_TIME, self.agents + 1))
                if not agree(states):
                    return False
                bar.update(states.size)
        return True

    def identity(self) -> list[Any]:
        return [self.agents, *map(_as_json, self.parameters.values())]

    @property
    def parameters(self) -> dict[str, float]:
        """The named parameters, N aside."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}

    def replace(self, /, **values: Any) -> Self:
        """Return a copy with other values of some parameters, or of `agents`."""
        check_names(values, [*self.parameters, "agents"])
        return dataclasses.replace(self, **values)

    def range_of(self, name: str) -> Range:
        if name == "eta":
            return 0.5 - self._widest_eta(), 0.5 + self._widest_eta()
        return _RANGES.get(name, ANY_NUMBER)

    def has_stationary_law(self) -> bool:
        if not self._has_paper_rates:
            return super().has_stationary_law()
        return self.epsilon1 + self.epsilon2 > 0

    def net_rate(self, count: ArrayLike, up: Floats, down: Floats) -> Floats:
        """Avoid subtracting two numbers of order N^2."""
        if not self._has_paper_rates:
            return up - down
        first = np.asarray(count, dtype=np.float64)
        pace = self.h * (away_from_ends(first, self.agents) / self.agents) ** (2 * self.eta - 1)
        return np.asarray(pace * (self.epsilon1 * (self.agents - first) - self.epsilon2 * first))

    def node_density_for_drift(self) -> Callable[[int], float]:
        return (
            self._node_density_for_drift
            if self._has_paper_rates
            else super().node_density_for_drift()
        )

    def features(self, negligible: float = NEGLIGIBLE_FEATURE) -> Features:
        return NO_FEATURES if self._has_paper_rates else super().features(negligible)

    def _node_density_for_drift(self, count: int) -> float:
        rest = self.agents - count
        bias = abs(self.epsilon1 * rest - self.epsilon2 * count) / (2 * count * rest)
        stiffness = math.sqrt((self.epsilon1 + self.epsilon2) / (count * rest))
        return float(needed_node_density(bias, stiffness))

    def grading_obstacle(self) -> str | None:
        return None if self._has_paper_rates else super().grading_obstacle()

    def _widest_eta(self) -> float:
        return 40 / math.log10(2 * self.agents)


def paper_model(model: object) -> VoterModel | None:
    """Return `model` if the shortcuts that were derived for the paper's rates hold for it."""
    return model if isinstance(model, VoterModel) and model._has_paper_rates else None


def paper_obstacle(model: object) -> str | None:
    """Say why a method that was derived for the paper's rates cannot take `model`, if it cannot."""
    if paper_model(model):
        return None
    if not isinstance(model, VoterModel):
        return "needs a VoterModel with the paper's rates"
    return f"needs the paper's rates, but {type(model).__name__}.rates gives others"


def voter_only(model: object) -> VoterModel:
    """Refuse anything but the model that the paper's formulas describe."""
    if paper := paper_model(model):
        return paper
    raise ValueError(
        "model must be a VoterModel with the paper's rates here; for others use exact_moments"
    )


def checked_epsilon(name: str, value: object) -> float:
    epsilon = checks.real(name, value, 0, MAX_EPSILON)
    return epsilon and checks.positive(name, epsilon)


def _paper_rates(self: VoterModel, count: ArrayLike) -> tuple[Floats, Floats]:
    """Return the rates for which the coalescent, the closed moments and the formulas were derived.

    Edit `VoterModel.rates`, and leave this copy alone: those shortcuts are then turned off.
    """
    first = np.asarray(count, dtype=np.float64)
    second = self.agents - first
    pace = self.h * (away_from_ends(first, self.agents) / self.agents) ** (2 * self.eta - 1)
    return pace * second * (self.epsilon1 + first), pace * first * (self.epsilon2 + second)


def _instructions(function: Callable[..., Any]) -> tuple[Any, ...]:
    """Return what a function does, whatever its docstring, layout and names of variables."""
    code = function.__code__
    return code.co_code, code.co_names, [x for x in code.co_consts if x != function.__doc__]


def _as_json(value: object) -> Any:
    """Spell the value of any field, also of one that a subclass adds, the same in every process."""
    array = np.asarray(value)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64).tolist()
    if array.dtype.kind == "U":
        return array.tolist()
    # The repr of a function or the like holds an address, which changes from process to process.
    return getattr(value, "__qualname__", type(value).__qualname__)
