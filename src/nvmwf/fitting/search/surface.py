"""The log-likelihood as a function of the free parameters."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.progress import heartbeat
from nvmwf.fitting.data import Data
from nvmwf.fitting.dates import Dates
from nvmwf.fitting.jumps import lowest_rates, time_in
from nvmwf.fitting.likelihood.api import observation_of
from nvmwf.fitting.likelihood.laws.tilted import work_limit
from nvmwf.fitting.likelihood.observation import REPORTED_ERROR
from nvmwf.fitting.search.axes import axis_of
from nvmwf.fitting.search.guesses import guesses
from nvmwf.fitting.search.maximize import Region
from nvmwf.fitting.settings import FitSettings, Hypothesis

# Of the resolution, whose error hardly varies near the maximum: for each row, and at the most.
_ROW_TOLERANCE, LOOSEST = 6e-4, 0.1
_TOLERATED = 0.05  # an error in the log-likelihood that moves an interval's end by 1% of its length
# The budget of a likelihood: some seconds where the resolution is chosen. Elsewhere it is a tenth
# of a second, and a multiple of what was needed there.
_FIRST_WORK, _LEAST_WORK, _MORE_WORK = 1e8, 1e6, 10


class Surface:
    """A point has a coordinate for each free parameter: see `axes.Axis`."""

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

    def finer_for(self, point: Floats) -> "Surface | None":
        """Return a copy with the resolution that `point` needs, or None if this one will do."""
        finer = copy.copy(self)
        finer.observation = copy.copy(self.observation)
        try:
            truth = finer.choose_resolution(point, max(self.tolerance, _TOLERATED / 2))
        except (AccuracyError, ValueError):
            return None
        return finer if abs(self(point).sum() - truth) > _TOLERATED + self.tolerance else None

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
