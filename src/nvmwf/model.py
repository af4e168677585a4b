"""What is simulated: the noisy voter model, or any birth-death chain."""

import hashlib
import math
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.observable import away_from_ends
from nvmwf.support import checks
from nvmwf.support.arrays import Floats, Ints

MAX_AGENTS = 10**12
MAX_EPSILON = 1e6
STATIONARY: Final = "stationary"

# X at t = 0, or a draw from the chain's stationary law.
Start = int | Literal["stationary"]


@dataclass(frozen=True)
class VoterModel:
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
            "h": checks.real("h", checks.positive("h", self.h), 1e-20, 1e20),
        }.items():
            object.__setattr__(self, name, value)
        reach = 40 / math.log10(2 * self.agents)
        if abs(self.eta - 0.5) > reach:
            raise ValueError(
                f"eta = {self.eta:g} overflows the rates of {self.agents} agents: "
                f"keep it within {reach:.3g} of 0.5"
            )

    def rates(self, count: ArrayLike) -> tuple[Floats, Floats]:
        """Return the rates of stepping up and down from the states `count`."""
        first = np.asarray(count, dtype=np.float64)
        second = self.agents - first
        pace = self._pace(first)
        return pace * second * (self.epsilon1 + first), pace * first * (self.epsilon2 + second)

    def _pace(self, count: Floats) -> Floats:
        x = away_from_ends(count, self.agents) / self.agents
        return self.h * x ** (2 * self.eta - 1)


class BirthDeathChain:
    """A chain on the states 0..N with arbitrary rates.

    Parameters
    ----------
    up, down
        Rates of stepping up and down from each state. `up[-1]` and `down[0]` must
        be 0. A state with both rates 0 absorbs.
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

    @property
    def agents(self) -> int:
        """The highest state, N."""
        return self.up.size - 1

    def rates(self, count: ArrayLike) -> tuple[Floats, Floats]:
        """Return the rates of stepping up and down from the states `count`."""
        states = np.asarray(count, dtype=np.int64)
        return self.up[states], self.down[states]

    def __repr__(self) -> str:
        return f"<BirthDeathChain on 0..{self.agents}>"


Model = VoterModel | BirthDeathChain


def checked_epsilon(name: str, value: object) -> float:
    epsilon = checks.real(name, value, 0, MAX_EPSILON)
    return epsilon and checks.positive(name, epsilon)


def _checked_rates(name: str, values: ArrayLike) -> Floats:
    rates = checks.finite_array(name, values) + 0.0
    if rates.ndim != 1 or rates.size < 2:
        raise ValueError(f"{name} must be a flat list with a rate for each state 0..N, N >= 1")
    wrong = (rates != 0) & ((rates < checks.SMALLEST) | (rates > checks.LARGEST))
    if wrong.any():
        state = int(wrong.argmax())
        raise ValueError(
            f"{name}[{state}] is {rates[state]:g}: a rate must be 0 or between "
            f"{checks.SMALLEST:g} and {checks.LARGEST:g}"
        )
    rates.flags.writeable = False
    return rates


def checked_start(model: Model, start: object) -> Start:
    """Return `start` as a state of `model`, or as its stationary law if that is unique."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a VoterModel or a BirthDeathChain, not {model!r}")
    if not isinstance(start, str):
        return checks.whole("start", start, 0, model.agents)
    if start != STATIONARY:
        raise ValueError(f"start must be a whole number or 'stationary', not {start!r}")
    if not has_stationary_law(model):
        raise ValueError(
            "start: the stationary law is not unique, since a run can be trapped in more than "
            "one place: give a state"
        )
    return STATIONARY


def has_stationary_law(model: Model) -> bool:
    """Tell whether there is just one."""
    if isinstance(model, VoterModel):
        return model.epsilon1 + model.epsilon2 > 0
    return len(closed_classes(model.up, model.down)) == 1


def closed_classes(up: Floats, down: Floats) -> Ints:
    """Return the first and last state of each stretch that a run explores and never leaves."""
    floors, ceilings = np.flatnonzero(down == 0), np.flatnonzero(up == 0)
    ends = ceilings[np.searchsorted(ceilings, floors)]
    return np.column_stack([floors, ends])[np.append(floors[1:], up.size) > ends]


def voter_only(model: object) -> VoterModel:
    """Refuse anything but the model that the paper's formulas describe."""
    if not isinstance(model, VoterModel):
        raise ValueError("model must be a VoterModel here; for other chains use exact_moments")
    return model


def net_rate(model: VoterModel, count: Ints) -> Floats:
    """Return the up rate minus the down rate, without subtracting two numbers of order N^2."""
    first = count.astype(np.float64)
    return model._pace(first) * (model.epsilon1 * (model.agents - first) - model.epsilon2 * first)


def identity(model: Model) -> list[float | str]:
    """Return values that tell `model` from every other."""
    if isinstance(model, VoterModel):
        return [model.agents, model.epsilon1, model.epsilon2, model.eta, model.h]
    return [hashlib.sha256(np.stack([model.up, model.down]).astype("<f8").tobytes()).hexdigest()]
