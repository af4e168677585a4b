"""A quantity is a formula in parameters, averages over the state, and passage statistics.

`average(...)` is the mean of a formula in the state and t, over the runs and the times.
"""

import functools
import math
import operator
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.features import Features
from nvmwf.core.models.formula import parsed
from nvmwf.core.models.observable import Observable, TypedObservable, checked_observable
from nvmwf.core.support.arrays import Columns, Floats, landmarks

PASSAGE_STATISTICS = (
    *("passage_mean", "lower_mean", "upper_mean"),
    *("lower_probability", "upper_probability"),
)
_STATISTICS = (*PASSAGE_STATISTICS, "decades")
MOMENTS = ("mean", "variance", "skewness", "kurtosis")
# What a scan shows unless it is told otherwise; the last two only with a passage.
DEFAULTS = {
    "mean": "mean(v)",
    "variance": "variance(v)",
    "passage_mean": "passage_mean",
    "upper_probability": "upper_probability",
}
AVERAGE = re.compile(r"(?<!\w)(mean|variance|skewness|kurtosis|average)\s*\(")
_INSIDE = "min(max(X, 0.5), N - 0.5)"  # as `away_from_ends`


class Measurement(NamedTuple):
    """`sampled` is NaN without runs, and for a passage if some runs have not arrived."""

    exact: float
    sampled: float
    sampled_se: float
    exact_error: float = 0.0  # absolute
    zero_error: float = 0.0  # if `exact` or a term of it is too small to resolve, and so given as 0
    reason: str = ""  # why `exact` is NaN


def tabulated(curves: Columns, passage: Columns | None, row: int = -1) -> dict[str, Measurement]:
    """Return the default quantities, which a set's tables of moments and passages hold."""
    found = {}
    for name in ("mean", "variance"):
        exact, runs, se = (float(curves[x][row]) for x in (f"exact_{name}", name, f"{name}_se"))
        error = 0.0 if exact else float(curves[f"zero_{name}_error"][-1])
        found[name] = Measurement(exact, runs, se, error, error)
    for name, columns in {
        "passage_mean": ("mean", "sampled_mean", "sampled_mean_se"),
        "upper_probability": ("upper_probability", "sampled_upper", "sampled_upper_se"),
    }.items():
        if passage is not None:
            found[name] = Measurement(*np.array([passage[x][0] for x in columns], float).tolist())
    return found


class Average(NamedTuple):
    """One of the `MOMENTS` of a formula in the state at one time, or its `average`."""

    moment: str
    text: str

    def observable(
        self, figure: Observable, agents: int, values: Mapping[str, float]
    ) -> Observable:
        """Return what is averaged. `v` stands for the `figure`'s own, unless it is a parameter."""
        if "v" in values:
            return self._checked(self.text, agents, values)
        if self.text == "v":
            return figure
        observed = "x"
        if isinstance(figure, TypedObservable):
            observed = figure.formula.text
        elif figure.alpha is not None:
            observed = f"({_INSIDE} / (N - {_INSIDE}))^(1 / {figure.alpha!r})"
        return self._checked(re.sub(r"\bv\b", f"({observed})", self.text), agents, values)

    def _checked(self, text: str, agents: int, values: Mapping[str, float]) -> Observable:
        formula = parsed("observable", text, values, may_have_time=True)
        if "t" not in formula.names:
            return checked_observable(None, text, agents, values)
        return TypedObservable(formula=formula, parameters={**values, "t": math.nan})


class Quantity:
    """`averages` has each of those under the name that stands for it in `formula`."""

    def __init__(
        self, key: str, text: str, parameters: Collection[str], has_time: bool = False
    ) -> None:
        self.averages: dict[str, Average] = {}
        while found := AVERAGE.search(text):
            end = _closing_bracket(text, found.end())
            inner = text[found.end() : end]
            if end == len(text) or AVERAGE.search(inner):
                problem = f"has {found[1]}( at character {found.start() + 1}"
                raise ValueError(f"{key} {problem}: close it, and put no average within another")
            # Spaces keep every character in its place, which an error names.
            padded = " " * found.end() + inner
            checked = parsed(key, padded, [*parameters, "v"], found[1] == "average")
            name = f"_{len(self.averages)}_"
            self.averages[name] = Average(found[1], checked.text)
            text = text[: found.start()] + name.ljust(end + 1 - found.start()) + text[end + 1 :]
        for outside in re.findall(r"(?<![\w.])[Xxv](?!\w)", text):
            if outside not in parameters:
                raise ValueError(f"{key} has {outside} on its own: put it within mean(...)")
        self.formula = parsed(key, text, [*parameters, *_STATISTICS, *self.averages], has_time)
        self.statistics = [x for x in _STATISTICS if x in self.formula.names - {*parameters}]


def _closing_bracket(text: str, begin: int) -> int:
    """Return the place of the bracket that closes one before `begin`, or the end of the text."""
    depth = 1
    for place in range(begin, len(text)):
        if not (depth := depth + (text[place] == "(") - (text[place] == ")")):
            return place
    return len(text)


@dataclass(frozen=True, kw_only=True)
class InTime(Observable):
    """An `observable` that may have t among its parameters, at the observed `times`.

    To a solver it is the root mean square over the times, which weighs the same states.
    """

    observable: Observable
    times: Floats = field(hash=False, compare=False)

    def at(self, t: ArrayLike) -> Observable:
        parameters = self.observable.parameters
        if "t" not in parameters:
            return self.observable
        return replace(self.observable, parameters={**parameters, "t": t})  # type: ignore[dict-item]

    def __call__(self, count: ArrayLike, agents: ArrayLike) -> Floats:
        times = landmarks(self.times)
        return np.asarray(np.sqrt(sum(self.at(t)(count, agents) ** 2 for t in times) / times.size))

    @property
    def in_paper(self) -> bool:
        return self.observable.in_paper

    def features(self, agents: int) -> Features:
        times = self.times if "t" in self.observable.parameters else self.times[:1]
        return functools.reduce(operator.or_, (self.at(t).features(agents) for t in times))

    @property
    def weights(self) -> Floats:
        """Those of the trapezoid rule. A single time has all the weight."""
        gaps = np.diff(self.times)
        weights = np.append(gaps, 0.0) + np.append(0.0, gaps) if gaps.size else np.ones(1)
        return np.asarray(weights / weights.sum())

    def of_runs(self, states: Floats, agents: int) -> Floats:
        """Return the average of each run, given a row of states for each."""
        return np.asarray(self.at(self.times)(states, agents) @ self.weights)
