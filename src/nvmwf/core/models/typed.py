"""A model that is typed as two formulas, and the models that have a name."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.models.base import (
    ANY_NUMBER,
    MAX_AGENTS,
    NEEDS_CONSTANT_RATES,
    Model,
    Range,
    check_names,
    unusable,
)
from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.models.features import representative_states
from nvmwf.core.models.formula import RESERVED_NAMES, parsed, without_shared_factor
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints

_WATCHED_TIMES = 257  # at which the outward rate of an end is looked at
_WATCHED_STATES = 33  # in which the rates' limit at the start is looked for
_KEPT_BY_THE_BASE = {"_formulas", "_agents", "_values", "_features"}

_DELAYS = 2.0 ** np.arange(-200, 200)  # wider than any unit of time
_SETTLED = 1e-9  # the change in a ratio, as the delay doubles, at which it has reached its limit
_FEW_EVENTS = 1e-3  # that may be expected by then, if it is still to be the start

_NOT_NEGATIVE = (0.0, math.inf)


class RateModel(Model):
    """A chain on the states 0..N whose rates are formulas.

    Parameters
    ----------
    agents
        The population N.
    up, down
        The rates of stepping up and down. A formula has numbers, X, N, x = X / N, the parameters,
        pi, + - * / and ** or ^, and exp, log or ln, log10, sqrt, pow, abs, sin, cos, tanh, floor,
        mod, step, min and max. The rate up from N and the rate down from 0 are 0, whatever the
        formulas give there. A rate may also depend on the time t.
    parameters
        The value of every other name in the formulas. To fit a series with dates, the time of a
        change may be an ISO date.

    Examples
    --------
    >>> model = nvmwf.RateModel(100, up="r * X * (1 - x)", down="X", r=2)
    >>> print(*model.rates(10), model.replace(r=3).parameters)
    18.0 10.0 {'r': 3.0}
    """

    def __init__(self, /, agents: int, up: str, down: str, **parameters: float | str) -> None:
        for name in parameters:
            if name in RESERVED_NAMES:
                raise ValueError(f"{name} has a meaning of its own in a formula: rename it")
        self._formulas = (
            parsed("up", up, parameters, may_have_time=True),
            parsed("down", down, parameters, may_have_time=True),
        )
        for name in parameters:
            if not any(name in formula.names for formula in self._formulas):
                raise ValueError(f"{name} is in neither up nor down: use it there, or remove it")
        self._set(agents, parameters)

    def _set(self, agents: object, parameters: Mapping[str, object]) -> None:
        self._agents = checks.whole("agents", agents, 1, MAX_AGENTS)
        self._values: dict[str, Any] = dict(parameters)
        for name, value in parameters.items():
            day = (
                self.depends_on_time
                and not isinstance(value, float)
                and checks.calendar_date(value)
            )
            self._values[name] = day or checks.real(name, value, *self.range_of(name))
        if not self.depends_on_time:  # otherwise the times that are asked for decide
            self.rates(self._first_checked())  # so that a wrong rate shows at once
        elif type(self).rates is not RateModel.rates:
            raise ValueError("a subclass with rates of its own cannot depend on t: remove t")

    def _first_checked(self) -> Ints:
        return representative_states(self.agents)

    @property
    def agents(self) -> int:  # type: ignore[override]
        """The population N."""
        return self._agents

    @property
    def up(self) -> str:
        """The formula of the rate up, in a standard spacing."""
        return self._formulas[0].text

    @property
    def down(self) -> str:
        """The formula of the rate down."""
        return self._formulas[1].text

    @property
    def parameters(self) -> dict[str, float]:
        """The named parameters, N aside."""
        return dict(self._values)

    @property
    def depends_on_time(self) -> bool:
        """Whether a rate has t in it."""
        return "t" not in self._values and any("t" in each.names for each in self._formulas)

    def rates(self, count: ArrayLike) -> tuple[Floats, Floats]:
        """Return the rates of stepping up and down from the states `count`."""
        if self.depends_on_time:
            raise ValueError(NEEDS_CONSTANT_RATES)
        up, down = self._rates(np.asarray(count), self._values)
        if up.shape != down.shape:  # only one has t, of which `at_time` was given several
            up, down = np.array(np.broadcast_arrays(up, down))
        return up, down

    def at_time(self, t: ArrayLike) -> "RateModel":
        """Return the constant model with the rates of the time `t`."""
        if not self.depends_on_time:
            return self
        frozen = copy.copy(self)
        frozen._values = self._values | {"t": t}
        return frozen

    def rates_at(self, count: ArrayLike, t: ArrayLike) -> tuple[Floats, Floats]:
        """Return both rates in the states `count` at the times `t`, which are broadcast."""
        return self._rates(np.asarray(count), self._values | {"t": np.asarray(t, np.float64)})

    def enclosures_in_time(self, count: Ints, begin: Floats, end: Floats) -> list[Enclosure]:
        """Bound both formulas, with a row for each stretch of time and a column for each state."""
        values = self._values | {"t": Enclosure.between(begin[:, None], end[:, None])}
        found = [Enclosure.of(each(count, self.agents, values)) for each in self._formulas]
        return [each.broadcast((begin.size, count.size)) for each in found]

    def without_time_factor(self) -> "RateModel | None":
        """Return the constant model whose rates, times one factor f(t), are these; if any."""
        if not (texts := without_shared_factor(*self._formulas)):
            return None
        up, down = texts
        try:
            names = parsed("up", up, None).names | parsed("down", down, None).names
            return RateModel(
                self.agents, up, down, **{k: x for k, x in self._values.items() if k in names}
            )
        except ValueError:  # as if both the factor and the rest are negative
            return None

    def at_start(self) -> "RateModel":
        """Return the constant model of t = 0, or its limit if all rates begin at 0 or infinity."""
        return self.without_time_factor() or self.at_time(self._first_instant(0.0))

    def _first_instant(self, time: float) -> float:
        states = np.unique(np.linspace(0, self.agents - 1, _WATCHED_STATES).round())

        def rates(times: Floats) -> Floats:
            (up, down), values = self._formulas, self._values | {"t": time + times[:, None]}
            both = up(states, self.agents, values), down(states + 1, self.agents, values)
            return np.array([np.broadcast_to(each, (times.size, states.size)) for each in both])

        return time + first_instant(rates)

    def has_stationary_law(self) -> bool:
        if self.depends_on_time:
            return self.at_start().has_stationary_law()
        return super().has_stationary_law()

    def grading_obstacle(self) -> str | None:
        if self.depends_on_time:
            return "needs t to be in one factor that both rates share"
        return super().grading_obstacle()

    def replace(self, /, **values: float) -> Self:
        """Return a copy with other values of some parameters, or of `agents`."""
        check_names(values, [*self._values, "agents"])
        other = copy.copy(self)
        other._set(values.pop("agents", self.agents), self._values | values)
        return other

    def identity(self) -> list[Any]:
        return [self.agents, self.up, self.down, sorted(self._values.items())]

    def unchecked_rates(self, values: Mapping[str, Any], states: Ints | None = None) -> Floats:
        """Return both formulas side by side in some `states` from 0 to N, with other `values`."""
        states = representative_states(self.agents) if states is None else states
        (up, down), given = self._formulas, self._values | dict(values)
        both = up(states[:-1], self.agents, given), down(states[1:], self.agents, given)
        return np.concatenate(np.broadcast_arrays(*both), axis=-1)

    def overflows(self, values: Mapping[str, Any]) -> bool:
        """Tell whether, with some other `values`, a rate is lost to the range of a float."""
        states, given = representative_states(self.agents), self._values | dict(values)
        if np.isfinite(self.unchecked_rates(values)).all():
            return False
        return any(each.overflows(states, self.agents, given) for each in self._formulas)

    def cut_ends(self, last_time: float = 0.0) -> list[int]:
        up, down = self._formulas
        values = {"t": np.linspace(0, last_time, _WATCHED_TIMES)} | self._values
        outward = {0: down, self.agents: up}
        return [end for end, rate in outward.items() if (rate(end, self.agents, values) > 0).any()]

    def enclosures(self, first: Ints, last: Ints) -> Sequence[Enclosure]:
        if type(self).rates is not RateModel.rates:  # then the formulas no longer tell
            return super().enclosures(first, last)
        return [each.enclosure(first, last, self.agents, self._values) for each in self._formulas]

    def most_enclosed(self) -> int:
        return MAX_AGENTS if type(self).rates is RateModel.rates else super().most_enclosed()

    def _rates(self, states: Any, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
        return self._rate("up", states, self.agents, values), self._rate("down", states, 0, values)

    def _rate(self, way: str, states: Any, closed_end: int, values: Mapping[str, Any]) -> Floats:
        formula = self._formulas[way == "down"]
        rates = np.where(states == closed_end, 0.0, formula(states, self.agents, values))
        if rates.min(initial=0.0) >= 0 and rates.max(initial=0.0) <= checks.LARGEST:
            return rates
        rounded = formula.without_rounding(states, self.agents, values)
        rates = np.where(unusable(rates), rounded, rates)
        if (wrong := unusable(rates)).any():

            def there(value: Any) -> Any:
                return np.broadcast_to(value, rates.shape)[wrong][0]

            given = "".join(f", {name} = {there(value):g}" for name, value in values.items())
            remedy = "; to cut it off at 0, write max(..., 0)" if there(rates) < 0 else ""
            raise ValueError(
                f"{way} is {there(rates):g} at X = {there(states):.0f} (N = {self.agents}"
                f"{given}): a rate must be between 0 and {checks.LARGEST:g}{remedy}"
            )
        return rates

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RateModel) or type(self).rates is not type(other).rates:
            return False
        if type(self).rates is not RateModel.rates:  # then any attribute may enter the rates
            names = (vars(self).keys() | vars(other).keys()) - _KEPT_BY_THE_BASE
            values = [(getattr(self, name, ()), getattr(other, name, ())) for name in names]
            if type(self) is not type(other) or not all(np.array_equal(*pair) for pair in values):
                return False
        return self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash((self.agents, self.up, self.down, frozenset(self._values.items())))

    def __repr__(self) -> str:
        given = "".join(f", {name}={value!r}" for name, value in self._values.items())
        return f"RateModel({self.agents}, up={self.up!r}, down={self.down!r}{given})"


def first_instant(rates: Callable[[Floats], Floats]) -> float:
    """Return the time whose rates give a stationary start its law.

    It is 0, unless all rates vanish then or one is infinite, as with a factor t^2 or 1 / sqrt(t).
    The law depends only on the ratios up(X) / down(X + 1), so their limit serves.

    `rates` gives up(X) above down(X + 1), with a row for each time and a column for some X. Without
    a limit the answer is 0, whose rates are then refused.
    """
    at_zero = rates(np.zeros(1))
    if at_zero.any() and not unusable(at_zero).any():
        return 0.0
    onset = _last_time_at_rest(rates)
    times = np.unique(onset + _DELAYS)
    found = rates(times)
    largest = found.max(axis=2)
    with np.errstate(all="ignore"):
        ratios = found[0] / found[1]
        is_settled = np.isclose(ratios[:-1], ratios[1:], _SETTLED, 0, equal_nan=True).all(axis=1)
        events = np.nan_to_num((times - onset) * largest.sum(axis=0))
    # A rate such as 1 - cos(t) is 0 at first by rounding alone, so both must have set in.
    has_set_in = (largest > checks.SMALLEST) | ~largest.any(axis=1, keepdims=True)
    is_usable = (has_set_in & (largest <= checks.LARGEST)).all(axis=0)
    is_early = np.maximum.accumulate(events) <= _FEW_EVENTS
    chosen = times[:-1][is_settled & (is_usable & is_early)[:-1]]
    return float(chosen[0]) if chosen.size else 0.0


def _last_time_at_rest(rates: Callable[[Floats], Floats]) -> float:
    time = 0.0
    while True:
        later = time + _DELAYS
        first_moving = int(rates(later).any(axis=(0, 2)).argmax())
        if not first_moving or later[first_moving - 1] == time:
            return time
        time = float(later[first_moving - 1])


class Definition(NamedTuple):
    up: str
    down: str
    ranges: dict[str, Range]
    defaults: dict[str, float]


NAMED_MODELS = {
    "selection": Definition(
        up="h * (N - X) * (epsilon1 + X) + max(s, 0) * X * (N - X) / N",
        down="h * X * (epsilon2 + N - X) + max(-s, 0) * X * (N - X) / N",
        ranges={
            "epsilon1": _NOT_NEGATIVE,
            "epsilon2": _NOT_NEGATIVE,
            "h": _NOT_NEGATIVE,
            "s": ANY_NUMBER,
        },
        defaults={"h": 1.0},
    ),
    "q-voter": Definition(
        up="(N - X) * (p / 2 + (1 - p) * x**q)",
        down="X * (p / 2 + (1 - p) * (1 - x)**q)",
        ranges={"p": (0.0, 1.0), "q": _NOT_NEGATIVE},
        defaults={},
    ),
}


class NamedModel(RateModel):
    def __init__(self, name: str, agents: int, parameters: dict[str, float]) -> None:
        self.name, definition = name, NAMED_MODELS[name]
        super().__init__(agents, definition.up, definition.down, **parameters)

    def _first_checked(self) -> Ints:
        """The ranges keep the rates from being negative, so a few states show all else."""
        return np.array([0, self.agents // 2, self.agents])

    def range_of(self, name: str) -> Range:
        return NAMED_MODELS[self.name].ranges[name]


def definition_of(name: object) -> Definition:
    if not isinstance(name, str) or name not in NAMED_MODELS:
        raise ValueError(f"model must be one of {', '.join(NAMED_MODELS)}, not {name!r}")
    return NAMED_MODELS[name]


def named_model(name: str, agents: int, **parameters: float) -> RateModel:
    """Return a model by its name.

    Parameters
    ----------
    name
        "selection", which has epsilon1, epsilon2, s and h, or "q-voter", which has p and q.
    agents
        The population N.
    parameters
        The value of each. h is 1 unless given.

    Returns
    -------
    RateModel
        The model, whose `up` and `down` show its rates.

    Examples
    --------
    >>> nvmwf.named_model("q-voter", 100, p=0.2, q=4).up
    '(N - X)*(p/2 + (1 - p)*x**q)'
    """
    definition = definition_of(name)
    check_names(parameters, definition.ranges)
    values = definition.defaults | parameters
    if lacking := [key for key in definition.ranges if key not in values]:
        raise ValueError(f"{lacking[0]} is missing: the model {name} needs {', '.join(lacking)}")
    return NamedModel(name, agents, {key: values[key] for key in definition.ranges})
