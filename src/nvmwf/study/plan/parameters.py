"""Turn one combination of a figure's swept values into the plain values of a parameter set."""

from collections.abc import Iterable, Mapping
from typing import Any

from nvmwf.core.lattices.table import checked_thresholds
from nvmwf.core.models.base import Start
from nvmwf.core.models.formula import NAME, RESERVED_NAMES, Formula
from nvmwf.core.models.named import definition_of, named_model
from nvmwf.core.models.observable import checked_alpha
from nvmwf.core.models.voter import PAPER_DEFAULTS, checked_epsilon
from nvmwf.study.config.schema import MODEL_KEYS, FigureSection
from nvmwf.study.config.sweeps import resolve_start


def sweepable(section: FigureSection) -> dict[str, Any]:
    """Return every key that a list or a range can sweep, with what the figure gives it."""
    keys = ("agents", "start", "alpha", *MODEL_KEYS)
    built_in = {key: getattr(section, key) for key in keys if key in section.model_fields_set}
    return dict(sorted((built_in | section.parameters | swept_thresholds(section)).items()))


def swept_thresholds(section: FigureSection) -> dict[str, Any]:
    return {end: given for end, given in section.passage or () if isinstance(given, list)}


def plain_values(section: FigureSection, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `sets.request_of` takes, given one value for each of the `sweepable` keys."""
    rates = section.model.values() if isinstance(section.model, dict) else ()
    in_runs = _names_in([*rates, section.observable or ""])
    others = {*swept_thresholds(section), *_only_in_pictures(section, in_runs)}
    given = {key: x for key, x in chosen.items() if key not in others}
    agents = given.pop("agents")
    plain = {"agents": agents, "start": resolve_start(given.pop("start"), agents)}
    # Under `parameters`, alpha is a name like any other.
    alpha = None if section.alpha is None else checked_alpha(given.pop("alpha"), agents)
    if section.epsilon is not None:
        both = checked_epsilon("epsilon", given["epsilon"])
        if "epsilon" not in in_runs:
            del given["epsilon"]
        # Typed rates may take it under its own name alone.
        is_typed = isinstance(section.model, dict) and "epsilon" in given
        given |= {key: both for key in ("epsilon1", "epsilon2") if key in in_runs or not is_typed}

    if section.model is None:
        mu = None if section.mu is None else given["mu"]
        if mu is not None and "mu" not in in_runs:
            del given["mu"]
        plain |= _paper_values(given, mu, alpha)
    elif isinstance(section.model, str):
        names = definition_of(section.model).ranges
        of_model = {
            key: x for key, x in given.items() if key in names or section.observable is None
        }
        model = named_model(section.model, agents, **of_model)
        plain["model"] = {"up": model.up, "down": model.down}
        given |= model.parameters
    else:
        plain["model"] = {
            way: Formula(way, section.model[way], given, may_have_time=True).text
            for way in ("up", "down")
        }
    plain["alpha"] = alpha
    if section.observable is not None:
        known = {*given, *plain.keys() & set(MODEL_KEYS)}
        plain["observable"] = Formula("observable", section.observable, known).text
    return plain | ({"parameters": given} if given else {})


def _names_in(formulas: Iterable[str]) -> set[str]:
    return {name for text in formulas for name in NAME.findall(text)}


def _only_in_pictures(section: FigureSection, in_runs: set[str]) -> set[str]:
    """Return the parameters that only a theory or a quantity has. No run depends on them."""
    of_model: Iterable[str] = () if section.model else ("epsilon1", "epsilon2", *PAPER_DEFAULTS)
    if isinstance(section.model, str):
        of_model = definition_of(section.model).ranges
    drawn = _names_in([*section.theory.values(), *section.quantities.values()])
    return (drawn & section.parameters.keys()) - {*of_model, *RESERVED_NAMES, *in_runs}


def _paper_values(given: dict[str, Any], mu: Any, alpha: float | None) -> dict[str, float]:
    """Take the parameters of the paper's model out of `given`."""
    epsilon1 = given.pop("epsilon1")
    if mu is None:
        epsilon2 = given.pop("epsilon2")
    elif (epsilon2 := epsilon1 + 2 * (1 - mu) / alpha) < 0 <= epsilon1:
        raise ValueError(
            f"mu = {mu:g} gives epsilon2 = {epsilon2:g} at alpha = {alpha:g}, "
            "but it cannot be negative: change mu or raise epsilon1"
        )
    others = {key: given.pop(key, default) for key, default in PAPER_DEFAULTS.items()}
    return {"epsilon1": epsilon1, "epsilon2": epsilon2, **others}


def thresholds_of(
    section: FigureSection, agents: int, start: Start, swept: Mapping[str, Any]
) -> dict[str, int]:
    """Return `lower` and `upper`, as far as given. In a sweep the start may lie on one of them."""
    given = {end: swept[end] if isinstance(x, list) else x for end, x in section.passage or () if x}
    ends = {end: int(resolve_start(x, agents, end)) for end, x in given.items()}
    others = {key: end for key, end in ends.items() if not (swept and end == start)}
    if len(others) < len(ends) - 1:
        raise ValueError("lower must be below upper: move one of them")
    if others or not ends:
        checked_thresholds(agents, start, others.get("lower"), others.get("upper"))
    return ends
