"""The log-likelihood as a function of the free parameters, each along a coordinate of its own."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.models.base import Model, Range
from nvmwf.core.models.features import representative_states
from nvmwf.core.models.typed import RateModel
from nvmwf.core.models.voter import MAX_EPSILON
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.progress import heartbeat
from nvmwf.fitting.data import Data
from nvmwf.fitting.jumps import Dates, lowest_rates, time_in
from nvmwf.fitting.likelihood.log_likelihood import observation_of
from nvmwf.fitting.likelihood.observation import REPORTED_ERROR
from nvmwf.fitting.likelihood.unlikely_steps import work_limit
from nvmwf.fitting.search.guesses import guesses
from nvmwf.fitting.search.maximize import Region
from nvmwf.fitting.settings import OBSERVING, FitSettings, Hypothesis

_WIDEST_FACTOR = 1e30  # by which a search may leave a value that it knows nothing else of
_FARTHEST_TIME = 100.0  # from the series, in its half lengths
_LIMITED_BY_OVERFLOW = ("epsilon1", "epsilon2", "h", "eta")  # so their intervals may be infinite
_TIMES = 12  # at which rates that depend on t are compared

# Of the resolution, whose error hardly varies near the maximum: for each row, and at the most.
_ROW_TOLERANCE, LOOSEST = 6e-4, 0.1
_TOLERATED = 0.05  # an error in the log-likelihood that moves an interval's end by 1% of its length
# The budget of a likelihood: some seconds where the resolution is chosen. Elsewhere it is a tenth
# of a second, and a multiple of what was needed there.
_FIRST_WORK, _LEAST_WORK, _MORE_WORK = 1e8, 1e6, 10


class Axis(NamedTuple):
    """The coordinate is log(value) or, with a `unit`, asinh((value - origin) / unit)."""

    name: str
    range: Range  # of the values; an interval that does not close ends there
    searched: Range
    unit: float = 0.0
    origin: float = 0.0

    def coordinate(self, value: Any) -> Any:
        inside = np.clip(value, *self.searched)
        return np.arcsinh((inside - self.origin) / self.unit) if self.unit else np.log(inside)

    def value(self, coordinate: Any) -> Any:
        value = self.origin + self.unit * np.sinh(coordinate) if self.unit else np.exp(coordinate)
        return np.clip(value, *self.searched)

    def log_slope(self, coordinate: Any) -> Any:
        """Return log(d value / d coordinate), up to a constant."""
        return np.logaddexp(coordinate, -coordinate) if self.unit else coordinate


def axis_of(
    name: str, settings: FitSettings, data: Data, dates: Dates, guess: Mapping[str, float]
) -> Axis:
    """`guess` has a first value for every free parameter."""
    if name in dates.spans or name in dates.times:
        return _time_axis(name, settings, data, dates)
    low, high = settings.range_of(name)
    if not (known := _known(name, settings, data)):
        model, value = settings.hypothesis(guess).model, guess[name]
        unit = abs(value) / 10 or _noticeable(model, name, data)
        # The logarithm serves unless the rates stay valid just below 0.
        low = low if value < 0 or _rates(model, name, -1e-5 * unit, data).size else max(low, 0.0)
        around = (value / _WIDEST_FACTOR, value * _WIDEST_FACTOR), 0.0
        signed = (-unit * _WIDEST_FACTOR, unit * _WIDEST_FACTOR), min(unit, (high - low) / 10)
    (first, last), unit = known or (around if value > 0 and low >= 0 else signed)
    if name == "alpha" and low < 0:
        first, unit = -last, first
    if not unit:
        low = max(low, 0.0)
    # The user's bounds are searched in full, as far as the coordinate reaches them.
    least, most = settings.bounds.get(name, (-math.inf, math.inf))
    last = high if most < math.inf else max(last, _WIDEST_FACTOR * least)
    if least > (-math.inf if unit else 0):
        first = low
    elif most < math.inf:
        first = min(first, last - _WIDEST_FACTOR * unit if unit else last / _WIDEST_FACTOR)
    searched = max(low, first), min(high, last)
    if known and name in _LIMITED_BY_OVERFLOW and name not in settings.bounds:
        low, high = -math.inf if unit else 0.0, math.inf
    return Axis(name, (low, high), searched, unit)


def _time_axis(name: str, settings: FitSettings, data: Data, dates: Dates) -> Axis:
    """A time is measured from the middle of the series. A date stays within it, unless bounded."""
    first, last = dates.spans.get(name, (float(data.t.min()), float(data.t.max())))
    unit, middle = (last - first) / 2, (first + last) / 2
    low, high = settings.range_of(name)
    if name in dates.spans:
        low, high = low if low > -math.inf else first, high if high < math.inf else last
        if max(low, first) >= min(high, last):
            raise ValueError(f"bounds: {name} must overlap the series, {first:g} to {last:g}")
    earliest = low if low > -math.inf else min(middle, high) - unit * _FARTHEST_TIME
    latest = high if high < math.inf else max(middle, low) + unit * _FARTHEST_TIME
    return Axis(name, (low, high), (earliest, latest), unit, middle)


def _known(name: str, settings: FitSettings, data: Data) -> tuple[Range, float] | None:
    """Return the range to search and the unit for a parameter whose meaning is known."""
    gap, agents = data.typical_gap, settings.base.model.agents
    if name in OBSERVING[settings.kind]:
        typical = float(np.exp(np.log(data.observed + 1e-300).mean()))
        return {
            "overdispersion": ((0.0, 0.99), 0.5 / max(data.size.max(), 2)),
            "start": ((0.0, agents), 1.0),
            "alpha": ((0.02, 100.0), 0.0),
            "scale": ((typical / 1e30, typical * 1e30), 0.0),
        }[name]
    if settings.is_typed:
        return None
    return {
        "epsilon1": ((1e-6, MAX_EPSILON), 0.0),
        "epsilon2": ((1e-6, MAX_EPSILON), 0.0),
        "h": ((1e-18 / gap, 1e8 / gap), 0.0),
        "eta": ((-3.5, 4.5), 4.0),
        "s": ((-100 / gap, 100 / gap), 0.1 / float(np.ptp(data.t))),
        "p": ((1e-8, 1.0), 0.0),
        "q": ((0.01, 100.0), 0.0),
    }.get(name)


def _rates(model: Model, name: str, value: float, data: Data) -> Floats:
    """Return both rates with another value of one parameter, or nothing if they are invalid."""
    try:
        other = model.replace(**{name: value}).at_time(data.some_times(_TIMES))
        return np.array(other.rates(representative_states(model.agents)))
    except ValueError:
        return np.empty(0)


def _noticeable(model: Model, name: str, data: Data) -> float:
    """Return the power of ten that moves the share by about 1% over the series, or its noise."""
    without = _rates(model, name, 0.0, data)
    for value in 10.0 ** np.arange(-30, 31):
        if not (without.size and (rates := _rates(model, name, value, data)).size):
            return float(value / 10) if without.size else 1.0
        up, down = rates - without
        moved = np.abs(up - down).max() * np.ptp(data.t) / model.agents
        if max(moved, np.abs(up).max() / (without[0].max() or 1.0)) > 0.01:
            return float(value)
    return 1.0


class Surface:
    """A point has a coordinate for each free parameter: see `Axis`."""

    def __init__(
        self, data: Data, settings: FitSettings, units: Mapping[str, float] | None = None
    ) -> None:
        """`units` replace those of some axes, which are then nearly linear up to that size."""
        model = settings.base.model
        self.data, self.dates = data, Dates(model, settings.free, np.unique(data.t))
        self.settings = settings = settings.with_dates_within(self.dates.spans)
        resolved = 0.0 if "overdispersion" in settings.free else 1.0
        self.observation, self._most_work = observation_of(data, model, resolved), _FIRST_WORK
        self.tolerance = float(np.clip(_ROW_TOLERANCE * data.t.size, 2 * REPORTED_ERROR, LOOSEST))
        values = guesses(settings, data)
        self.first = {k: float(np.clip(x, *settings.range_of(k))) for k, x in values[0].items()}
        axes = (axis_of(x, settings, data, self.dates, self.first) for x in settings.free)
        self.axes = [axis._replace(unit=(units or {}).get(axis.name, axis.unit)) for axis in axes]
        self.guesses = [*map(self.point, values)]

        self._is_smooth = not time_in(model).only_jumps
        # The ranges of a named model already keep its rates valid.
        self._typed = model if settings.is_typed and isinstance(model, RateModel) else None
        low, high = np.array([axis.coordinate(axis.searched) for axis in self.axes]).T
        constraints = self._lowest_rates if self._typed else None
        self.region = Region(low, high, constraints, self.kinks if self.dates.spans else None)
        only_searched = np.array([np.not_equal(axis.searched, axis.range) for axis in self.axes]).T
        # Low and high where only the search ends there, and else NaN.
        self.artificial = np.where(only_searched, [low, high], np.nan)

    def point(self, values: Mapping[str, float]) -> Floats:
        return np.array([axis.coordinate(values[axis.name]) for axis in self.axes])

    def values(self, point: Floats) -> dict[str, float]:
        return {axis.name: float(axis.value(x)) for axis, x in zip(self.axes, point, strict=True)}

    def at(self, point: Floats) -> Hypothesis:
        return self.settings.hypothesis(self.values(point))

    def __call__(self, point: Floats, floor: float = -math.inf) -> Floats:
        """Return each row's log-likelihood; minus infinity where it cannot be had."""
        try:
            # The likelihood's steps can miss a rate that is briefly negative.
            if not (self._is_smooth and self.region.violated(point)):
                return self._terms(point, floor)
        except (AccuracyError, ValueError):
            pass
        return np.full(self.data.t.size, -np.inf)

    def _terms(self, point: Floats, floor: float) -> Floats:
        heartbeat()
        with work_limit(self._most_work):
            return self.observation.terms(self.at(point), floor)

    def is_beyond_arithmetic(self, point: Floats, floor: float) -> bool:
        """Tell whether a formula overflows there, or the likelihood cannot be shown to be low."""
        try:
            self._terms(point, floor)
        except ValueError:
            values = {**self.values(point), "t": self.dates.rows[[0, -1], None]}
            return bool(self._typed and self._typed.overflows(values))
        except AccuracyError:
            return True
        return False

    def choose_resolution(self, point: Floats, tolerance: float) -> float:
        """Keep the resolution and the budget that `point` needs, and return its value."""
        with work_limit(_FIRST_WORK) as budget:
            value = self.observation.choose_resolution(self.at(point), tolerance)
        self._most_work = _LEAST_WORK + _MORE_WORK * budget.spent
        return value

    def finer_for(self, point: Floats, tolerated: float = _TOLERATED) -> "Surface | None":
        """Return a copy with the resolution that `point` needs, or None if this one will do."""
        finer = copy.copy(self)
        finer.observation = copy.copy(self.observation)
        try:
            truth = finer.choose_resolution(point, max(self.tolerance, tolerated / 2))
        except (AccuracyError, ValueError):
            return None
        return finer if abs(self(point).sum() - truth) > tolerated + self.tolerance else None

    def kinks(self, point: Floats) -> dict[int, Floats]:
        """Return the coordinates along each date at which a jump passes a row."""
        values = self.values(point)
        return {
            index: np.unique(axis.coordinate(self.dates.at_rows(axis.name, values)))
            for index, axis in enumerate(self.axes)
            if axis.name in self.dates.spans
        }

    def _lowest_rates(self, point: Floats) -> Floats:
        assert self._typed
        return lowest_rates(self._typed, self.values(point), *self.dates.rows[[0, -1]])
