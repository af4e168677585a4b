"""How t enters two formulas, by their syntax: when they jump, and how low they get.

A date is a parameter that moves a jump, however the formula spells that. A jump lies where the
argument of its `step` is 0. Solving that for a parameter gives the value that puts the jump at some
time, and solving it for t gives the time of the jump.
"""

import ast
import functools
import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.models.base import Model, Range
from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.models.features import geometric_states
from nvmwf.core.models.formula import Formula
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.checks import AccuracyError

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

_DIFFERENCE = 1e-6  # the relative step that gives a slope
_SOLVED = 1e-13  # the relative step at which Newton's method has arrived
_MOST_STEPS = 200  # enough to come down an exponential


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


class Dates:
    """The times among the `free` parameters of a model, for a series with these rising `rows`.

    `names` are all dates. Unless its jump repeats, a date has a span: the values that put the jump
    within the series. `times` are the parameters that have a place on the calendar by themselves:
    a date that shares its step with no other free parameter, or the a of a smooth t - a.
    """

    def __init__(self, model: Model, free: Collection[str], rows: Floats) -> None:
        self._model, self.rows, time = model, rows, time_in(model)
        self.switches: dict[str, list[Switch]] = {}  # the one with the fewest free parameters first
        self.spans: dict[str, Range] = {}
        self.names: list[str] = []
        for switch in sorted(time.switches, key=lambda each: len(each.argument.names & {*free})):
            for name in (name for name in free if name in switch.argument.names):
                self.switches.setdefault(name, []).append(switch)
                if name not in self.names and (switch.repeats or self._spanned(name, switch)):
                    self.names.append(name)
        own = [x for x in self.spans if self.switches[x][0].argument.names & {*free} == {x}]
        self.times = [*own, *(x for x in free if x in time.shifts and x not in self.switches)]

    def _spanned(self, name: str, switch: Switch) -> bool:
        """Note the span of a parameter, if it moves this jump, wherever the earlier dates are."""
        others = [other for other in self.spans if other in switch.argument.names]
        corners = itertools.product(*(self.spans[other] for other in others))
        values = (dict(zip(others, corner, strict=True)) for corner in corners)
        found = np.concatenate([self.solved(switch, name, x | {"t": self.rows}) for x in values])
        found = found[np.isfinite(found)]
        if found.size and np.ptp(found) > _DIFFERENCE**2 * np.abs(found).max():
            self.spans[name] = float(found.min()), float(found.max())
        return name in self.spans

    def at_rows(self, name: str, values: Mapping[str, float]) -> Floats:
        """Return the rising values of a date at which one of its jumps passes a row."""
        given = {**values, "t": self.rows}
        found = np.unique(
            [self.solved(x, name, given) for x in self.switches[name] if not x.repeats]
        )
        return np.asarray(found[np.isfinite(found)])

    def value_at(self, name: str, t: Any, values: Mapping[str, Any] | None = None) -> Any:
        """Return the value that puts the parameter's first jump at each `t`, or NaN."""
        if name not in self.spans:
            return t
        return self.solved(self.switches[name][0], name, {**(values or {}), "t": t})

    def time_of(self, name: str, value: Any) -> Any:
        """Return the t that each `value` of one of the `times` stands for."""
        if name not in self.spans:
            return value
        return self.solved(self.switches[name][0], "t", {name: value, "t": self.rows.mean()})

    def solved(self, switch: Switch, name: str, values: Mapping[str, Any]) -> Floats:
        """Solve argument = 0 for one name, by Newton's method with steps halved until they help."""
        given = {**self._model.parameters, **values}

        def argument(x: Any) -> Any:
            return switch.argument(0, self._model.agents, given | {name: x})

        with np.errstate(all="ignore"):
            x = given[name] + np.zeros_like(residual := argument(given[name]))
            least, damping = np.ptp(self.rows) * _DIFFERENCE, np.ones_like(x)
            for _ in range(_MOST_STEPS):
                ahead = np.maximum(_DIFFERENCE * np.abs(x), least)
                step = residual * ahead / (residual - argument(x + ahead))
                is_solved = np.abs(step) * _DIFFERENCE <= _SOLVED * ahead
                if (is_solved | ~np.isfinite(step) | (damping < _SOLVED)).all():
                    break
                there = argument(x + damping * step)
                helps = np.abs(there) < np.abs(residual)
                x = np.where(helps, x + damping * step, x)
                residual, damping = (
                    np.where(helps, there, residual),
                    np.where(helps, 1, damping / 2),
                )
            return np.where(is_solved, x + step, np.nan)


def from_calendar(
    model: Model, free: Collection[str], origin: str | None, name: str, value: Any
) -> Any:
    """Return the number for which an ISO date stands as the parameter `name`. A number stays."""
    if not (day := checks.calendar_date(value)):
        return value
    if origin is None:
        raise ValueError(f"{name} is the date {day}, but the series has no dates: give a number")
    t = float((np.datetime64(day) - np.datetime64(origin)) / np.timedelta64(1, "D"))
    unplaced = {k: 1.0 for k, x in model.parameters.items() if isinstance(x, str)}
    dates = Dates(model.replace(**unplaced), [*{*free, *unplaced, name}], np.array([t, t + 1]))
    if name not in dates.times:
        raise ValueError(f"{name} is not the time of a change by itself: give a number, not {day}")
    return float(dates.value_at(name, t))


def with_numbers(model: Model, free: Collection[str], origin: str | None) -> Any:
    """Return a model with a number in the place of each ISO date among its parameters."""
    given = model.parameters.items() if isinstance(model, Model) else ()
    numbers = {k: from_calendar(model, free, origin, k, x) for k, x in given if isinstance(x, str)}
    return model.replace(**numbers) if numbers else model
