"""How t enters two formulas, by their syntax: when they jump, and how low they get."""

import ast
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.base import Model
from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.models.formula import Formula
from nvmwf.core.models.states import geometric_states
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

LOCATED = 1e-13  # the relative error of a jump's time
_AT_ZERO = 1e-30  # of the series' length: the error of a jump at t = 0
_SPANS, _FEWEST_CUTS = 1024, 8  # that are bounded at once, and into which each is cut at least
_MOST_JUMPS = 20_000  # with more, one likelihood would take minutes
UNEVEN = 1.1  # a power of even steps, since those could meet one phase of a period again and again
_FIRST_TIMES = 128  # at which the lowest value of a smooth rate is looked for
_ZOOMS, _AROUND = 8, np.linspace(-1, 1, 13)[:, None, None]  # which then find it to 12 digits
_CLEAR = 0.05  # of its highest value: a rate that stays above is not followed further
_RATIO = 1.5  # between the distances of the watched states from an end
_PERIODIC = {"floor", "mod", "sin", "cos"}


class Switch(NamedTuple):
    """A `step` or `floor` of t that has no state in it."""

    formula: Formula
    argument: Formula
    is_linear: bool  # a step whose argument is linear in t
    repeats: bool  # it may jump again and again


class TimeInRates(NamedTuple):
    switches: tuple[Switch, ...] = ()
    only_jumps: bool = True  # if so, the rates are constant between the switches' jumps
    shifts: frozenset[str] = frozenset()  # the parameters a of each t - a or a - t
    controls: tuple[Formula, ...] = ()  # the largest parts with t but no state, which fix the rates


def time_in(model: Model) -> TimeInRates:
    if isinstance(model, RateModel) and model.depends_on_time:
        return _time_in(model.up, model.down, frozenset(model.parameters))
    return TimeInRates()


@functools.lru_cache(maxsize=16)
def _time_in(up: str, down: str, parameters: frozenset[str]) -> TimeInRates:
    switches: dict[str, Switch] = {}

    def only_jumps(node: ast.AST) -> bool:
        """Note the switches, and tell whether there is no t outside them."""
        names = _names(node)
        if "t" in names and not names & {"X", "x"}:
            match node:
                case ast.Call(ast.Name("step" | "floor" as function), [argument]):
                    switches[ast.dump(node)] = Switch(
                        _formula(node),
                        _formula(argument),
                        is_linear=function == "step" and _is_linear(argument),
                        repeats=bool(names & _PERIODIC),
                    )
                    return True
                case ast.Call(ast.Name("mod"), [a, b]):
                    only_jumps(ast.Call(ast.Name("floor"), [ast.BinOp(a, ast.Div(), b)], []))
                case ast.Name():
                    return False
        return all([*map(only_jumps, ast.iter_child_nodes(node))])

    trees = [Formula("model", text, None, may_have_time=True).tree for text in (up, down)]
    is_staged = all([*map(only_jumps, trees)])
    controls = {ast.dump(node): node for tree in trees for node in _controls(tree)}
    subtracted = (_subtracted(node) for tree in trees for node in ast.walk(tree))
    shifts = {each.id for each in subtracted if isinstance(each, ast.Name)}
    return TimeInRates(
        tuple(switches.values()),
        is_staged,
        parameters & shifts,
        tuple(map(_formula, controls.values())),
    )


def _controls(node: ast.AST) -> list[ast.expr]:
    if "t" not in (names := _names(node)):
        return []
    if isinstance(node, ast.expr) and not names & {"X", "x"}:
        return [node]
    return [found for child in ast.iter_child_nodes(node) for found in _controls(child)]


def _names(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def _formula(node: ast.expr) -> Formula:
    return Formula("model", ast.unparse(node), None, may_have_time=True)


def _subtracted(node: ast.AST) -> ast.expr | None:
    """Return the a of t - a or a - t, if it has no t."""
    match node:
        case ast.BinOp(ast.Name("t"), ast.Sub(), a) | ast.BinOp(a, ast.Sub(), ast.Name("t")):
            return None if "t" in _names(a) else a
    return None


def _is_linear(node: ast.expr) -> bool:
    match node:
        case ast.UnaryOp(_, a):
            return _is_linear(a)
        case ast.BinOp(a, ast.Add() | ast.Sub(), b):
            return _is_linear(a) and _is_linear(b)
        case ast.BinOp(a, ast.Mult() | ast.Div(), b) if "t" not in _names(b):
            return _is_linear(a)
        case ast.BinOp(a, ast.Mult(), b) if "t" not in _names(a):
            return _is_linear(b)
    return isinstance(node, ast.Name) or "t" not in _names(node)


def jump_times(
    model: Model, begin: float, end: float, values: Mapping[str, float] | None = None
) -> Floats:
    """Return the rising times between `begin` and `end` at which a switch may jump.

    `values` replace some of the model's parameters.
    """
    given = {**model.parameters, **(values or {})}
    found = [
        _zero_of_line(each.argument, model.agents, given, begin, end)
        if each.is_linear
        else _enclosed(each.formula, model.agents, given, begin, end)
        for each in time_in(model).switches
    ]
    times = np.unique(np.hstack([np.empty(0), *found]))
    return times[(begin < times) & (times < end)]


def _zero_of_line(
    line: Formula, agents: int, given: dict[str, float], begin: float, end: float
) -> Floats:
    first, last = line(0, agents, given | {"t": np.array([begin, end])})
    with np.errstate(all="ignore"):  # a level line has no zero
        slope = (last - first) / (end - begin)
        rough = begin - first / slope
        return np.asarray(rough - line(0, agents, given | {"t": rough}) / slope)


def _enclosed(
    switch: Formula, agents: int, given: dict[str, float], begin: float, end: float
) -> Floats:
    """Cut up every span in which interval arithmetic allows two values, so that none is missed."""
    low, high = np.array([begin]), np.array([end])
    while (high - low > np.maximum(LOCATED * np.abs(high), _AT_ZERO * (end - begin))).any():
        edges = np.linspace(low, high, 1 + max(_SPANS // low.size, _FEWEST_CUTS), axis=1)
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        bounds = switch(0, agents, given | {"t": Enclosure.between(low, high)})
        low, high = low[bounds.low < bounds.high], high[bounds.low < bounds.high]
        if low.size > _MOST_JUMPS:
            raise AccuracyError(
                f"model: {switch.text} may jump over {_MOST_JUMPS} times within the series: "
                "let it jump less often, or fit fewer rows"
            )
    return np.asarray(low[np.append(True, low[1:] > high[:-1])[: low.size]])


def lowest_rates(
    model: RateModel, values: Mapping[str, float], first: float, last: float
) -> Floats:
    """Return the least from `first` to `last` of both rates in some states, even if negative."""
    if time_in(model).only_jumps:
        edges = np.concatenate([[first], jump_times(model, first, last, values), [last]])
        rates = model.unchecked_rates({**values, "t": (edges[:-1, None] + edges[1:, None]) / 2})
        return np.asarray(np.atleast_2d(rates).min(axis=0))
    states = np.union1d(geometric_states(model.agents, _RATIO), [0, model.agents])
    times = first + (last - first) * np.linspace(0, 1, _FIRST_TIMES)[:, None, None] ** UNEVEN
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
