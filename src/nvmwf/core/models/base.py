"""What the samplers, the solver and the fit may ask of a model.

A model has to give its rates and its identity. The other answers follow from the rates, and a
model that knows a better way overrides them.
"""

import bisect
import difflib
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Final, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.models.features import (
    Features,
    enclosed_state_by_state,
    find_features,
    representative_states,
)
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints

MAX_AGENTS = 10**12  # at which a float still resolves one agent in x to 1e-4
MAX_SPAN = 10**7  # the most states that are tabulated one by one
STATIONARY: Final = "stationary"
# Beyond it, the drift drowns in the rounding of two rates of order N^2.
MAX_SUBTRACTED = 10**10
_MAX_CHECKED = 10**9  # states whose rates can be checked one by one in half a minute
# By how much a feature that goes unresolved may change the log of the stationary law.
NEGLIGIBLE_FEATURE = 1e-6
_EVEN_NOISE = 3.0  # the factor by which the sum of the rates may vary along a smooth stretch
_SMOOTH = 1.5  # the factor by which the rates may change from one representative state to the next

# X at t = 0, or a draw from the chain's stationary law.
Start = int | Literal["stationary"]
Range = tuple[float, float]
ANY_NUMBER: Range = (-math.inf, math.inf)


class Model(ABC):
    """A birth-death chain on the states 0..N: the base of every model.

    For rates that no formula can give, subclass it: set `agents`, which is N, and define `rates`
    and `identity`.

    Examples
    --------
    >>> class Decay(nvmwf.Model):
    ...     agents = 10
    ...     def rates(self, count):
    ...         return np.zeros(np.shape(count)), np.array(count, float)
    ...     def identity(self):
    ...         return [self.agents, "decay"]
    >>> nvmwf.exact_moments(Decay(), 10, [1]).round(4)
         t    mean  variance
    0  1.0  0.3679    0.0233
    """

    agents: int

    @abstractmethod
    def rates(self, count: ArrayLike) -> tuple[Floats, Floats]:
        """Return the rates of stepping up and down from the states `count`."""

    @abstractmethod
    def identity(self) -> list[Any]:
        """Return JSON values that tell this model from every other. They key its random streams."""

    @property
    def parameters(self) -> dict[str, float]:
        """The named parameters, N aside."""
        return {}

    @property
    def depends_on_time(self) -> bool:
        """Whether a rate has t in it. Only a `RateModel` can."""
        return False

    def at_time(self, t: ArrayLike) -> "Model":
        """Return the constant model with the rates of the time `t`."""
        return self

    def replace(self, /, **values: float) -> Self:
        """Return a copy with other values of some parameters."""
        check_names(values, self.parameters)
        return self

    def range_of(self, name: str) -> Range:
        """Return the lowest and the highest value that a parameter can have."""
        return ANY_NUMBER

    def most_states(self) -> int:
        """Return how many states a sampler or the solver may tabulate."""
        return MAX_SPAN

    def has_stationary_law(self) -> bool:
        """Tell whether there is just one."""
        return len(closed_classes(*self.rates(self._states_deciding_traps()))) == 1

    def _states_deciding_traps(self) -> Ints:
        """Return the representative states, and all others at which a rate may turn 0."""
        states = representative_states(self.agents)
        if states.size > self.agents:
            return states
        if (features := self.features()).are_too_many and self.agents <= MAX_SPAN:
            return np.arange(self.agents + 1)
        around = [np.floor(features.places), np.ceil(features.places)]
        return np.union1d(states, around).astype(np.int64)

    def cut_ends(self, last_time: float = 0.0) -> list[int]:
        """Return the ends at which an outward rate was set to 0 against the model's own formula."""
        return []

    def net_rate(self, count: ArrayLike, up: Floats, down: Floats) -> Floats:
        """Return the rate `up` minus the rate `down`, for a model that knows a more exact way."""
        return up - down

    def node_density_for_drift(self) -> Callable[[int], float]:
        """Return a function that gives the nodes per state that the drift needs at a state."""
        states = representative_states(self.agents)
        up, down = self.rates(states)
        noise = np.maximum(up + down, checks.SMALLEST)
        drift_slope = np.abs(np.gradient(up - down, states))
        densities = needed_node_density(
            np.abs(up - down) / noise, np.sqrt(2 * drift_slope / noise)
        ).tolist()
        places = states.tolist()

        def at(count: int) -> float:
            after = bisect.bisect(places, count)
            return float(max(densities[after - 1 : after + 1]))

        return at

    def enclosures(self, first: Ints, last: Ints) -> Sequence[Enclosure]:
        """Return bounds on both rates in each stretch of states from `first` to `last`."""
        return enclosed_state_by_state(self.rates, first, last)

    def most_enclosed(self) -> int:
        """Return the largest population whose `enclosures` can be had."""
        return _MAX_CHECKED

    def features(self, negligible: float = NEGLIGIBLE_FEATURE) -> Features:
        """Return the narrow features of the rates, and the places where one of them turns 0."""

        def is_smooth(first: Ints, last: Ints) -> Any:
            up, down = self.enclosures(first, last)
            lowest, highest = up.low + down.low, up.high + down.high
            smooth = (up.roughness + down.roughness) * (last - first) <= negligible * lowest
            for rate in (up, down):
                smooth &= ((rate.low > 0) & (rate.high <= checks.LARGEST)) | (rate.largest == 0)
            return smooth & (highest <= _EVEN_NOISE * lowest)

        if self.agents > self.most_enclosed():
            return Features(np.array([self.agents / 2]), np.array([self.agents]), are_too_many=True)
        # Kept on the model, which need not be hashable, for as long as its identity stays.
        identity = repr(self.identity())
        if vars(self).get("_features", [None])[0] != identity:
            vars(self)["_features"] = identity, {}
        known: dict[float, Features] = vars(self)["_features"][1]
        if negligible not in known:
            known[negligible] = find_features(self.agents, is_smooth)
        return known[negligible]

    def grading_obstacle(self) -> str | None:
        """Say why a lattice that skips states cannot stand for this model, if it cannot."""
        if self.agents > MAX_SUBTRACTED:
            return f"takes at most {MAX_SUBTRACTED:.0e} agents of this model"
        if self.agents > self.most_enclosed():
            return f"takes at most {self.most_enclosed():.0e} agents unless the rates are formulas"
        inner = representative_states(self.agents)[1:-1]
        for rates in self.rates(inner):
            low, high = np.sort([rates[:-1], rates[1:]], axis=0)
            if (sharp := (high > _SMOOTH * low) & (np.diff(inner) > 1)).any():
                return f"needs smooth rates, unlike those near X = {inner[sharp.argmax()]}"
        if (features := self.features()).are_too_many:
            return f"needs smooth rates, unlike those near X = {features.narrowest}"
        inner = self._states_deciding_traps()[1:-1]
        if (stops := np.minimum(*self.rates(inner)) == 0).any():
            return f"needs rates above 0, unlike those at X = {inner[stops.argmax()]}"
        return None


def needed_node_density(bias: Any, stiffness: Any) -> Any:
    """Return the nodes per state that a drift needs: one over the widest gap that suits it.

    `bias` is the drift over the sum of the rates: across a wider gap than its inverse, one rate
    would have to be negative. `stiffness` is one over the width of the well that the drift makes.
    """
    return 1.25 * bias + 2 * stiffness


def check_names(given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a name that is not among the `known` parameters."""
    names = list(known)
    for name in given:
        if name not in names:
            close = difflib.get_close_matches(name, names, 1)
            advice = f"did you mean {close[0]}?" if close else f"use {', '.join(names) or 'none'}"
            raise ValueError(f"{name} is no parameter of this model: {advice}")


def unusable(rates: Floats) -> Any:
    """Mark the rates that are negative, NaN, or too large for the solver to square."""
    return ~((rates >= 0) & (rates <= checks.LARGEST))


NEEDS_CONSTANT_RATES = (
    "model has rates that depend on t, but spectra, time averages and stationary laws need "
    "constant ones: write a number in the place of t"
)


def checked_model(model: object, may_depend_on_time: bool = False) -> Model:
    if not isinstance(model, Model):
        kinds = "a VoterModel, a RateModel or a BirthDeathChain"
        raise ValueError(f"model must be {kinds}, not {model!r}")
    if model.depends_on_time and not may_depend_on_time:
        raise ValueError(NEEDS_CONSTANT_RATES)
    for name, value in model.parameters.items():
        if isinstance(value, str):
            raise ValueError(
                f"{name} is the date {value}, but only a series has dates: give a number"
            )
    return model


def checked_start(model: Model, start: object) -> Start:
    """Return `start` as a state of `model`, or as its stationary law if that is unique."""
    checked_model(model, may_depend_on_time=True)
    if not isinstance(start, str):
        return checks.whole("start", start, 0, model.agents)
    if start != STATIONARY:
        raise ValueError(f"start must be a whole number or 'stationary', not {start!r}")
    if not model.has_stationary_law():
        raise ValueError(f"start: {TRAPPED}: give a state")
    return STATIONARY


TRAPPED = "the stationary law is not unique, since a run can be trapped in more than one place"


def closed_classes(up: Floats, down: Floats) -> Ints:
    """Return the first and last state of each stretch that a run explores and never leaves."""
    floors, ceilings = np.flatnonzero(down == 0), np.flatnonzero(up == 0)
    ends = ceilings[np.searchsorted(ceilings, floors)]
    return np.column_stack([floors, ends])[np.append(floors[1:], up.size) > ends]


def only_closed_class(up: Floats, down: Floats) -> Ints:
    """Return the first and last state of the stationary law."""
    classes = closed_classes(up, down)
    if len(classes) > 1:
        raise ValueError(f"model: {TRAPPED}: start from a state")
    return np.asarray(classes[0])


class BirthDeathChain(Model):
    """A chain on the states 0..N with arbitrary rates.

    Parameters
    ----------
    up, down
        Rates of stepping up and down from each state. `up[-1]` and `down[0]` must
        be 0. A state with both rates 0 absorbs.

    Examples
    --------
    >>> chain = nvmwf.BirthDeathChain(up=[1, 0], down=[0, 3])
    >>> nvmwf.stationary_distribution(chain)
    array([0.75, 0.25])
    """

    def __init__(self, up: ArrayLike, down: ArrayLike) -> None:
        self.up = _checked_rates("up", up)
        self.down = _checked_rates("down", down)
        if self.up.size != self.down.size:
            raise ValueError(
                f"up has {self.up.size} rates and down has {self.down.size}: "
                "give both one rate for each state 0..N"
            )
        if self.up[-1] != 0:
            raise ValueError("up[-1] must be 0: there is no state above N")
        if self.down[0] != 0:
            raise ValueError("down[0] must be 0: there is no state below 0")
        self.agents = self.up.size - 1

    def rates(self, count: ArrayLike) -> tuple[Floats, Floats]:
        """Return the rates of stepping up and down from the states `count`."""
        states = np.asarray(count, dtype=np.int64)
        return self.up[states], self.down[states]

    def identity(self) -> list[Any]:
        table = np.stack([self.up, self.down]).astype("<f8")
        return [hashlib.sha256(table.tobytes()).hexdigest()]

    def most_states(self) -> int:
        return self.agents

    def has_stationary_law(self) -> bool:
        return len(closed_classes(self.up, self.down)) == 1

    def grading_obstacle(self) -> str | None:
        return "needs a VoterModel or a RateModel"  # a table may change from state to state

    def __repr__(self) -> str:
        return f"<BirthDeathChain on 0..{self.agents}>"


def _checked_rates(name: str, values: ArrayLike) -> Floats:
    rates = checks.finite_array(name, values) + 0.0
    if rates.ndim != 1 or rates.size < 2:
        raise ValueError(f"{name} must be a flat list with a rate for each state 0..N, N >= 1")
    if (wrong := unusable(rates)).any():
        state = int(wrong.argmax())
        raise ValueError(
            f"{name}[{state}] is {rates[state]:g}: a rate must be between 0 and {checks.LARGEST:g}"
        )
    rates.flags.writeable = False
    return rates
