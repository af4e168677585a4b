"""Dates: the parameters that move a jump in t, however the formula spells that.

A jump lies where the argument of its `step` is 0. Solving that for a parameter gives the value
that puts the jump at some time, and solving it for t gives the time of the jump.
"""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from nvmwf.core.models.base import Model, Range
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.jumps import Switch, time_in

_DIFFERENCE = 1e-6  # the relative step that gives a slope
_SOLVED = 1e-13  # the relative step at which Newton's method has arrived
_MOST_STEPS = 200  # enough to come down an exponential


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
