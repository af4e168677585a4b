"""What a fit assumes, and which of it the search may vary. A study checks this too."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from nvmwf.core.models.base import (
    MAX_AGENTS,
    STATIONARY,
    TRAPPED,
    Model,
    Range,
    check_names,
    checked_model,
)
from nvmwf.core.models.observable import MAX_ALPHA, checked_alpha
from nvmwf.core.models.typed import NamedModel, RateModel, definition_of, named_model
from nvmwf.core.models.voter import PAPER_DEFAULTS, VoterModel
from nvmwf.core.support import checks
from nvmwf.fitting.jumps import from_calendar, with_numbers

# The ways of observing the state, and the parameters that each has.
COUNTS, SAMPLES, PATH = "exact counts", "sampled counts", "a path of y"
OBSERVING = {COUNTS: (), SAMPLES: ("overdispersion", "start"), PATH: ("alpha", "scale")}
UNIFORM = "uniform"
_NEEDS = {
    "overdispersion": "needs sampled counts: add the sizes n, or leave it at 0",
    "start": "needs sampled counts: without the sizes n, each run starts from its first row",
}
_PAPER = ("epsilon1", "epsilon2", "h", "eta")
_PLACEHOLDER = 0.5  # valid for every parameter of the paper's and the named models


class Hypothesis(NamedTuple):
    """A model, and how it is observed. A search takes `start` between whole states too."""

    model: Model
    overdispersion: float = 0.0
    start: float | str = STATIONARY
    alpha: float = 1.0
    scale: float = 1.0


class FitSettings(NamedTuple):
    kind: str
    base: Hypothesis
    free: list[str]
    bounds: dict[str, Range]  # the user's
    guessed: set[str]  # the free parameters whose value in `base` is the user's
    chooses_start: bool = False  # whether the user has left the start of sampled counts to us

    @property
    def is_typed(self) -> bool:
        """Whether the model is the user's own, so that names such as h and s may mean anything."""
        return not isinstance(self.base.model, VoterModel | NamedModel)

    def value(self, name: str) -> Any:
        if name in OBSERVING[self.kind]:
            return getattr(self.base, name)
        return self.base.model.parameters[name]

    def hypothesis(self, values: Mapping[str, float]) -> Hypothesis:
        observing: dict[str, Any] = {k: x for k, x in values.items() if k in OBSERVING[self.kind]}
        others = {name: x for name, x in values.items() if name not in observing}
        return self.base._replace(model=self.base.model.replace(**others), **observing)

    def with_dates_within(self, spans: Mapping[str, Range]) -> "FitSettings":
        """Move each date that lies beyond its span, where it has no effect, to the middle."""
        values = {
            name: (low + high) / 2
            for name, (low, high) in spans.items()
            if not low < self.value(name) < high
        }
        return self._replace(base=self.hypothesis(values)) if values else self

    def range_of(self, name: str) -> Range:
        """Return the values that a parameter can have, within the user's bounds."""
        low, high = self._allowed_range(name)
        bounds = self.bounds.get(name, (low, high))
        return max(low, bounds[0]), min(high, bounds[1])

    def _allowed_range(self, name: str) -> Range:
        if name not in OBSERVING[self.kind]:
            return self.base.model.range_of(name)
        # Without bounds that say otherwise, a free alpha is positive.
        signed = self.bounds.get("alpha", (0, 0))[0] < 0
        return {
            "overdispersion": (0.0, 1.0),
            "start": (0.0, float(self.base.model.agents)),
            "alpha": (-MAX_ALPHA if signed else 0.0, math.inf),
            "scale": (0.0, math.inf),
        }[name]


def checked_hypothesis(kind: str, model: Model, given: Mapping[str, Any]) -> Hypothesis:
    """Check how `model` is observed. What is `given` has the names of `Hypothesis`."""
    if model.depends_on_time:
        _check_in_time(kind, model)
    values, usual = {}, Hypothesis(model)
    for name, value in given.items():
        if name == "start":
            values[name] = _checked_start(value, model.agents)
        elif name == "overdispersion":
            values[name] = checks.real(name, value, 0, 0.999999)
        else:
            values[name] = checks.positive(name, value) if name == "scale" else checked_alpha(value)
        if name not in OBSERVING[kind] and (
            name not in _NEEDS or values[name] != getattr(usual, name)
        ):
            raise ValueError(f"{name} {_NEEDS.get(name, 'is no parameter of counts: give y')}")
    return usual._replace(**values)


def _check_in_time(kind: str, model: Model) -> None:
    """Both cases take the law of a diffusion, which is solved for constant rates alone."""
    if kind == PATH:
        raise ValueError(
            "model has rates that depend on t, but a fit of y needs constant ones: remove t"
        )
    if kind == COUNTS and model.agents > model.most_states():
        raise ValueError(
            f"agents: with rates that depend on t, exact counts take at most "
            f"{model.most_states():.0e}: lower it, or give the counts as samples of a size n"
        )


def _checked_start(start: object, agents: int) -> Any:
    if not isinstance(start, str):
        return checks.whole("start", start, 0, agents)
    if start not in (STATIONARY, UNIFORM):
        raise ValueError(f"start must be 'stationary', 'uniform' or a state, not {start!r}")
    return start


def check_start_is_defined(hypothesis: Hypothesis) -> None:
    if hypothesis.start == STATIONARY and not hypothesis.model.has_stationary_law():
        raise ValueError(
            f"start: sampled counts start from a unique stationary law, but {TRAPPED}: "
            "give start a state or 'uniform', or free it"
        )


def checked_settings(
    kind: str,
    agents: object,
    model: Model | str | None,
    free: Sequence[str] | None,
    bounds: Mapping[str, Sequence[Any]],
    fixed: Mapping[str, Any],
    guesses: Mapping[str, float],
    origin: str | None,
) -> FitSettings:
    """Check the arguments of `fit_model`. `model` may be a name, or None for the paper's.

    `guesses` are values at which the search begins for what is free, and stay for what is not.
    `origin` is the date of t = 0.
    """
    defaults = _values_of(model) | dict(guesses)
    fixed_in_model, fixed_in_observation = _sorted_by_owner(kind, fixed, defaults)
    if free is None:
        free = [name for name in _usually_free(kind, model, list(defaults)) if name not in fixed]
    chosen = _checked_free(free, [*defaults, *OBSERVING[kind]], fixed)

    values = defaults | fixed_in_model
    needed = values | ({"alpha": fixed_in_observation.get("alpha")} if kind == PATH else {})
    if lacking := [name for name, x in needed.items() if x is None and name not in chosen]:
        raise ValueError(f"{lacking[0]} is neither free nor given: add it to one")
    built = _built(model, agents, {k: _PLACEHOLDER if x is None else x for k, x in values.items()})
    base = checked_hypothesis(kind, with_numbers(built, chosen, origin), fixed_in_observation)

    guessed = _with_first_values(chosen, defaults if isinstance(model, Model) else guesses, base)
    has_start = kind == SAMPLES and "start" not in chosen
    if has_start and "start" in fixed and not guessed:  # else the search will tell
        check_start_is_defined(base)
    unbounded = FitSettings(kind, base, chosen, {}, guessed, has_start and "start" not in fixed)
    return unbounded._replace(bounds=_checked_bounds(unbounded, bounds, origin))


def _sorted_by_owner(
    kind: str, fixed: Mapping[str, Any], of_model: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the `fixed` values of the model, and those that say how it is observed."""
    if shared := [name for name in of_model if name in OBSERVING[kind]]:
        raise ValueError(
            f"{shared[0]} is a parameter of the model and of {kind}: rename the model's"
        )
    if unknown := [name for name in fixed if name not in (*of_model, *Hypothesis._fields[1:])]:
        names = ", ".join([*of_model, *OBSERVING[kind]])
        raise ValueError(f"{unknown[0]} is no parameter: use {names}")
    in_model = {name: x for name, x in fixed.items() if name in of_model}
    return in_model, {name: x for name, x in fixed.items() if name not in of_model}


def _with_first_values(free: list[str], given: Collection[str], base: Hypothesis) -> set[str]:
    """Return the `free` parameters for which the user has said where the search begins."""
    has_first_start = not isinstance(base.start, str)
    return {name for name in free if name in given or (name == "start" and has_first_start)}


def _usually_free(kind: str, model: Model | str | None, of_model: list[str]) -> list[str]:
    if model is None or isinstance(model, VoterModel):
        of_model = [name for name in of_model if name != "eta"]
    return [*of_model, *(name for name in OBSERVING[kind] if name != "start")]


def _values_of(model: Model | str | None) -> dict[str, Any]:
    """Return a model's parameters, with None for those that have no value yet."""
    if model is None:
        return dict.fromkeys(_PAPER) | PAPER_DEFAULTS
    if isinstance(model, str):
        return dict.fromkeys(definition_of(model).ranges) | definition_of(model).defaults
    return dict((model if isinstance(model, Model) else checked_model(model)).parameters)


def _built(model: Model | str | None, agents: object, values: Mapping[str, float]) -> Model:
    if isinstance(model, Model):
        if agents is not None and agents != model.agents:
            raise ValueError(f"agents is {agents}, but the model has {model.agents}: leave it out")
        return model.replace(**values)
    if agents is None:
        raise ValueError("agents is missing: give the population N, or a model")
    population = checks.whole("agents", agents, 1, MAX_AGENTS)
    if model is None:
        return VoterModel(population, 0, 0).replace(**values)
    return named_model(model, population, **values)


def _checked_free(free: Sequence[str], names: list[str], fixed: Mapping[str, Any]) -> list[str]:
    listed = free if isinstance(free, Iterable) and not isinstance(free, str) else [free]
    chosen = [*dict.fromkeys(map(str, listed))]
    for name in chosen:
        if name in _NEEDS and name not in names:
            raise ValueError(f"{name} {_NEEDS[name]}")
    if not chosen or set(chosen) - set(names):
        raise ValueError(f"free must name some of {', '.join(names)}, not {chosen}")
    for name in chosen:
        if name in fixed and name != "start":  # a free start begins at the one that is given
            raise ValueError(f"{name} is both free and given: leave it out of one")
    return chosen


def _checked_bounds(
    settings: FitSettings, bounds: Mapping[str, Sequence[Any]], origin: str | None
) -> dict[str, Range]:
    checked = {}
    for name, ends in bounds.items():
        if name not in settings.free:
            raise ValueError(f"bounds: {name} is not free: use {', '.join(settings.free)}")
        given = checks.pair(f"bounds: {name}", ends)
        numbers = [
            from_calendar(settings.base.model, settings.free, origin, name, x) for x in given
        ]
        try:
            low, high = map(float, numbers)
        except (TypeError, ValueError):
            raise ValueError(f"bounds: {name} needs two numbers, (low, high)") from None
        if "" < checks.calendar_date(given[0]) < checks.calendar_date(given[1]):
            low, high = sorted((low, high))  # a later date may be a lower value
        lowest, highest = settings._replace(bounds={name: (low, high)}).range_of(name)
        if not (low < high and lowest < highest):
            raise ValueError(f"bounds: {name} needs low < high, within the values that it can have")
        checked[name] = low, high
    return checked


def settings_of(
    kind: str,
    agents: int,
    model: str | Mapping[str, str] | None,
    free: Sequence[str] | None,
    bounds: Mapping[str, Sequence[Any]],
    fixed: Mapping[str, Any],
    parameters: Mapping[str, Any],
    origin: str | None,
) -> FitSettings:
    """Check a fit of a study, whose `model` may be two formulas."""
    if isinstance(model, Mapping):
        values = {**parameters, **{name: x for name, x in fixed.items() if name in _PAPER}}
        typed = RateModel(agents, model["up"], model["down"], **values)
        return checked_settings(kind, agents, typed, free, bounds, fixed, {}, origin)
    check_names(parameters, _values_of(model))
    for name in parameters.keys() & fixed.keys():
        raise ValueError(f"{name} is given twice: remove one of the two")
    if free is None:  # then all that is given stays
        return checked_settings(
            kind, agents, model, free, bounds, {**fixed, **parameters}, {}, origin
        )
    return checked_settings(kind, agents, model, free, bounds, fixed, parameters, origin)


class Rank(NamedTuple):
    name: str
    log_likelihood: float
    free: int
    aic: float
    delta_aic: float


def aic(log_likelihood: float, free: int) -> float:
    return 2 * free - 2 * log_likelihood


def ranked_by_aic(fits: Mapping[str, tuple[float, int]]) -> list[Rank]:
    """Take each fit's log-likelihood and number of free parameters. Return the best first."""
    best = min(aic(*fit) for fit in fits.values())
    ranks = (Rank(name, *fit, aic(*fit), aic(*fit) - best) for name, fit in fits.items())
    return sorted(ranks, key=lambda rank: rank.aic)
