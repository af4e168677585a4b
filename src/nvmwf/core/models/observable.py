"""What is observed: x = X / N, the paper's y = (x / (1 - x))^(1 / alpha), or a formula."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.features import NO_FEATURES, Features, find_features, representative_states
from nvmwf.core.models.formula import Formula
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints

MAX_ALPHA = 1e3
_LARGEST_VALUE = 1e60  # so that a fourth power fits in a float
_NEGLIGIBLE_FEATURE = 1e-6  # of the change along a stretch, and so below any tolerance


@dataclass(frozen=True)
class Observable:
    """x or, with an `alpha`, y of Eq. (4). Call it with X and N."""

    alpha: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)  # of a formula

    def __call__(self, count: ArrayLike, agents: ArrayLike) -> Floats:
        inside = count if self.alpha is None else away_from_ends(count, agents)
        return transform(inside, agents, self.alpha)

    @property
    def in_paper(self) -> bool:
        """Whether the paper's formulas know this observable."""
        return True

    @property
    def key(self) -> Any:
        """What stands for it in the key of a random stream."""
        return self.alpha

    def features(self, agents: int) -> Features:
        """Return what a lattice that skips states could miss."""
        return NO_FEATURES


SHARE = Observable()


@dataclass(frozen=True, kw_only=True)
class TypedObservable(Observable):
    formula: Formula

    def __call__(self, count: ArrayLike, agents: ArrayLike) -> Floats:
        values: Floats = self.formula(count, agents, self.parameters)
        if (wrong := ~(np.abs(values) <= _LARGEST_VALUE)).any():
            state = np.broadcast_to(count, values.shape)[wrong][0]
            raise ValueError(
                f"observable is {values[wrong][0]:g} at X = {state:.0f}: keep its size below "
                f"{_LARGEST_VALUE:g} in every state, at an end with max(X, 0.5) or the like"
            )
        return values

    @property
    def in_paper(self) -> bool:
        return False

    @property
    def key(self) -> Any:
        return [self.formula.text, sorted(self.parameters.items())]

    def features(self, agents: int) -> Features:
        def is_smooth(first: Ints, last: Ints) -> Any:
            bounds = self.formula.enclosure(first, last, agents, self.parameters)
            change = np.abs(self(last, agents) - self(first, agents))
            allowed = _NEGLIGIBLE_FEATURE * change + np.finfo(float).eps * bounds.smallest
            return (bounds.roughness <= allowed) & (bounds.largest <= _LARGEST_VALUE)

        return find_features(agents, is_smooth)


def checked_observable(
    alpha: object, formula: object, agents: int, parameters: Mapping[str, float]
) -> Observable:
    """Return what the arguments `alpha` and `observable` of a public function ask for."""
    if formula is None:
        return Observable(checked_alpha(alpha, agents))
    if alpha is not None:
        raise ValueError("observable conflicts with alpha: give one of the two")
    parsed = Formula("observable", formula, parameters)
    if parsed.text == "x":
        return SHARE
    used = {name: value for name, value in parameters.items() if name in parsed.names}
    observable = TypedObservable(formula=parsed, parameters=used)
    observable(representative_states(agents), agents)
    return observable


def checked_alpha(alpha: object, agents: int = 1) -> float | None:
    """Return `alpha` if the fourth power of y fits in a float for this population."""
    if alpha is None:
        return None
    value = checks.real("alpha", alpha, -MAX_ALPHA, MAX_ALPHA)
    if value == 0:
        raise ValueError("alpha must not be 0: leave it out to observe x")
    least = math.log10(2 * agents) / math.log10(_LARGEST_VALUE)
    if abs(value) < least:
        raise ValueError(f"alpha = {value:g} overflows y: keep its size above {least:.2g}")
    return value


def away_from_ends(count: ArrayLike, agents: ArrayLike) -> Floats:
    """Move X = 0 and X = N half an agent inwards, where y and the time scale are finite."""
    return np.clip(np.asarray(count, dtype=np.float64), 0.5, np.asarray(agents) - 0.5)


def transform(count: ArrayLike, agents: ArrayLike, alpha: float | None) -> Floats:
    """Return x or y at a position strictly between the ends."""
    position = np.asarray(count, dtype=np.float64)
    if alpha is None:
        return np.asarray(position / np.asarray(agents))
    return np.asarray((position / (np.asarray(agents) - position)) ** (1 / alpha))
