"""How t enters two formulas, by their syntax, and the times at which they jump."""

import ast
import functools
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.base import Model
from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.models.formula import Formula
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

LOCATED = 1e-13  # the relative error of a jump's time
_AT_ZERO = 1e-30  # of the series' length: the error of a jump at t = 0
_SPANS, _FEWEST_CUTS = 1024, 8  # that are bounded at once, and into which each is cut at least
_MOST_JUMPS = 20_000  # with more, one likelihood would take minutes


class Switch(NamedTuple):
    """A `step` or `floor` of t that has no state in it. `date` is a in step(t - a), step(a - t)."""

    formula: Formula
    date: Formula | None


class TimeInRates(NamedTuple):
    switches: tuple[Switch, ...] = ()
    only_jumps: bool = True  # if so, the rates are constant between the switches' jumps
    shifts: frozenset[str] = frozenset()  # the parameters a of each t - a or a - t
    controls: tuple[Formula, ...] = ()  # the largest parts with t but no state, which fix the rates

    @property
    def dates(self) -> set[str]:
        """The parameters that are the time of a jump."""
        return {each.date.text for each in self.switches if each.date} & self.shifts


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
                    date = _subtracted(argument) if function == "step" else None
                    switches[ast.dump(node)] = Switch(
                        _formula(node), _formula(date) if date else None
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


def jump_times(model: Model, begin: float, end: float) -> Floats:
    """Return the rising times between `begin` and `end` at which a switch may jump."""
    found = [
        date(0, model.agents, model.parameters) if date else _enclosed(formula, model, begin, end)
        for formula, date in time_in(model).switches
    ]
    times = np.unique(np.hstack([np.empty(0), *found]))
    return times[(begin < times) & (times < end)]


def _enclosed(switch: Formula, model: Model, begin: float, end: float) -> Floats:
    """Cut up every span in which interval arithmetic allows two values, so that none is missed."""
    low, high = np.array([begin]), np.array([end])
    while (high - low > np.maximum(LOCATED * np.abs(high), _AT_ZERO * (end - begin))).any():
        edges = np.linspace(low, high, 1 + max(_SPANS // low.size, _FEWEST_CUTS), axis=1)
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        values = model.parameters | {"t": Enclosure.between(low, high)}
        bounds = switch(0, model.agents, values)
        low, high = low[bounds.low < bounds.high], high[bounds.low < bounds.high]
        if low.size > _MOST_JUMPS:
            raise AccuracyError(
                f"model: {switch.text} may jump over {_MOST_JUMPS} times within the series: "
                "let it jump less often, or fit fewer rows"
            )
    return np.asarray(low[np.append(True, low[1:] > high[:-1])[: low.size]])
