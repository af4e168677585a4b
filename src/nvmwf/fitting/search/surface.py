"""The log-likelihood as a function of the free parameters."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nvmwf.core.models.named import NamedModel
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.progress import heartbeat
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.api import observation_of
from nvmwf.fitting.likelihood.observation import REPORTED_ERROR
from nvmwf.fitting.likelihood.timeline.jumps import time_in
from nvmwf.fitting.search.axes import axis_of
from nvmwf.fitting.search.guesses import guesses
from nvmwf.fitting.search.profile import DATE_EDGE, EDGE, Limits
from nvmwf.fitting.search.region import Region
from nvmwf.fitting.search.times import lowest_rates, some_times
from nvmwf.fitting.settings import OBSERVING, FitSettings, Hypothesis

# Of the resolution, whose error hardly varies near the maximum: for each row, and at the most.
_ROW_TOLERANCE, LOOSEST = 6e-4, 0.1
_FINEST_NOISE = 1e-7  # the overdispersion that a search resolves before it knows better
_TOLERATED = 0.05  # an error in the log-likelihood that moves an interval's end by 1% of its length


class Record:
    """The highest point that has been evaluated."""

    def __init__(self) -> None:
        self.point, self.value = np.empty(0), -math.inf


class Surface:
    """A point has a coordinate for each free parameter: see `axes.Axis`."""

    def __init__(self, data: Data, settings: FitSettings) -> None:
        self.data, self.settings, self.record = data, settings, Record()
        resolved = _FINEST_NOISE if "overdispersion" in settings.free else 1.0
        self.observation = observation_of(data, settings.base.model, resolved)
        self.tolerance = float(np.clip(_ROW_TOLERANCE * data.t.size, 2 * REPORTED_ERROR, LOOSEST))
        values = guesses(settings, data)
        self.first = {k: float(np.clip(x, *settings.range_of(k))) for k, x in values[0].items()}
        self.axes = [axis_of(name, settings, data, self.first) for name in settings.free]
        self.guesses = [*map(self.point, values)]

        low, high = np.array([axis.coordinate(axis.searched) for axis in self.axes]).T
        model = settings.base.model  # the ranges of a named model already keep its rates valid
        self._times: dict[str, Any] = {"t": some_times(data)} if model.depends_on_time else {}
        self._is_smooth = not time_in(model).only_jumps
        has_edges = isinstance(model, RateModel) and not isinstance(model, NamedModel)
        kinks = {n: np.unique(x.coordinate(data.t)) for n, x in enumerate(self.axes) if x.is_date}
        self.region = Region(low, high, self._typed_rates if has_edges else None, kinks)
        only_searched = np.array([np.not_equal(axis.searched, axis.range) for axis in self.axes]).T
        artificial = np.where(only_searched, [low, high], np.nan)
        overflows = self._overflows if has_edges else None
        edges = np.array([DATE_EDGE if axis.is_date else EDGE for axis in self.axes])
        self.limits = Limits(self.region, artificial, self.guesses[-1], edges, overflows)

    def point(self, values: Mapping[str, float]) -> Floats:
        return np.array([axis.coordinate(values[axis.name]) for axis in self.axes])

    def values(self, point: Floats) -> dict[str, float]:
        return {axis.name: float(axis.value(x)) for axis, x in zip(self.axes, point, strict=True)}

    def at(self, point: Floats) -> Hypothesis:
        return self.settings.hypothesis(self.values(point))

    def __call__(self, point: Floats, floor: float = -math.inf) -> Floats:
        """Return each row's log-likelihood; minus infinity where it cannot be had."""
        heartbeat()
        # The likelihood's steps can miss a rate that is briefly negative.
        if self._is_smooth and self.region.violated(point):
            return np.full(self.data.t.size, -np.inf)
        try:
            terms = self.observation.terms(self.at(point), floor)
        except (AccuracyError, ValueError):
            return np.full(self.data.t.size, -np.inf)
        if (value := float(terms.sum())) > max(floor, self.record.value):
            self.record.point, self.record.value = point.copy(), value
        return terms

    def finer_for(self, point: Floats) -> "Surface | None":
        """Return a copy with the resolution that `point` needs, or None if this one will do."""
        finer = copy.copy(self)
        finer.observation = copy.copy(self.observation)
        try:
            truth = finer.observation.choose_resolution(
                self.at(point), max(self.tolerance, _TOLERATED / 2)
            )
        except (AccuracyError, ValueError):
            return None
        return finer if abs(self(point).sum() - truth) > _TOLERATED + self.tolerance else None

    def _typed_rates(self, point: Floats) -> Floats:
        model, values = self._typed(point)
        if self._is_smooth:
            return lowest_rates(model, values, self.data)
        return np.ravel(model.unchecked_rates(values))

    def _overflows(self, point: Floats) -> bool:
        model, values = self._typed(point)
        return model.overflows(values)

    def _typed(self, point: Floats) -> tuple[RateModel, dict[str, Any]]:
        model, observing = self.settings.base.model, OBSERVING[self.settings.kind]
        assert isinstance(model, RateModel)
        values = {k: x for k, x in self.values(point).items() if k not in observing}
        return model, values | self._times
