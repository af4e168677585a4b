"""A quantity's exact value for one set, and its estimate from the runs with a standard error.

The error is that of the delta method: the quantity is taken to be linear in its terms. Their
correlations come from their influence functions, which say how much each run moves each term.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nvmwf.analyses.scans.average import InTime
from nvmwf.analyses.scans.exact_average import exact_average
from nvmwf.analyses.scans.quantities import Average, Quantity
from nvmwf.core.exact.dynamics import dynamics_of
from nvmwf.core.models.observable import Observable
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.heavy_tails import along_paths_hold, checked_error, errors_hold
from nvmwf.core.statistics.moments import RunningMoments
from nvmwf.core.support.arrays import Columns, Floats

_STEP = 1e-3  # of a term's error, over which the quantity's slope is taken
_ROUNDING = 1e-13  # the relative error of an exact passage statistic, at the least


class Measurement(NamedTuple):
    """`sampled` is NaN without runs, and for a passage if some runs have not arrived."""

    exact: float
    sampled: float
    sampled_se: float
    exact_error: float = 0.0  # absolute
    zero_error: float = 0.0  # if `exact` or a term of it is too small to resolve, and so given as 0


def tabulated(curves: Columns, passage: Columns | None) -> dict[str, Measurement]:
    """Return the default quantities, which a set's tables of moments and passages hold."""
    found = {}
    for name in ("mean", "variance"):
        exact, runs, se = (float(curves[x][-1]) for x in (f"exact_{name}", name, f"{name}_se"))
        error = 0.0 if exact else float(curves[f"zero_{name}_error"][-1])
        found[name] = Measurement(exact, runs, se, error, error)
    for name, columns in {
        "passage_mean": ("mean", "sampled_mean", "sampled_mean_se"),
        "upper_probability": ("upper_probability", "sampled_upper", "sampled_upper_se"),
    }.items():
        if passage is not None:
            found[name] = Measurement(*(float(passage[column][0]) for column in columns))
    return found


class _Term(NamedTuple):
    estimate: Measurement
    influence: Floats  # of each run


class SetResults:
    """All that is known of one set. Each term is solved for, and read, only once."""

    def __init__(
        self,
        request: Request,
        values: Mapping[str, float],
        blocks: Callable[[], Iterable[Floats]],
        passage: Columns | None,
        passage_runs: Callable[[], Iterable[Columns]],
    ) -> None:
        """`values` are those of the parameters. `request` has any thresholds of the `passage`."""
        self._request, self._values, self._blocks = request, values, blocks
        self._passage, self._passage_runs = passage, passage_runs
        self._solved, self._averaged = functools.cache(self._solve), functools.cache(self._average)

    def estimate(self, quantity: Quantity) -> Measurement:
        averages = {name: self._averaged(each) for name, each in quantity.averages.items()}
        statistics = {name: self._statistic(name) for name in quantity.statistics}
        terms = {name: term.estimate for name, term in (averages | statistics).items()}

        def at(point: Mapping[str, float]) -> float:
            return float(quantity.formula(0, self._request.model.agents, {**self._values, **point}))

        def change(point: dict[str, float], name: str, error: float) -> float:
            """Return by how much the quantity moves if one term moves by its `error`."""
            step = max(_STEP * error, 1e-9 * abs(point[name]))
            ahead, behind = (at(point | {name: point[name] + x}) for x in (step, -step))
            return error and (ahead - behind) / (2 * step) * error

        exact = {name: term.exact for name, term in terms.items()}
        sampled = {name: term.sampled for name, term in terms.items()}
        variance = 0.0 if terms else math.nan
        for group in (averages, statistics):  # paths and passages are drawn independently
            moved = sum(
                change(sampled, name, term.estimate.sampled_se) * _normalised(term.influence)
                for name, term in group.items()
            )
            variance += float(np.sum(np.square(moved)))
        value = at(sampled) if terms else math.nan
        is_known = math.isfinite(value) and not np.isnan([*sampled.values()]).any()
        estimate = (value, math.sqrt(variance)) if is_known else (math.nan, math.nan)

        result = math.nan if np.isnan([*exact.values()]).any() else at(exact)
        error = sum(abs(change(exact, name, term.exact_error)) for name, term in terms.items())
        if abs(result) < error < math.inf:
            return Measurement(0.0, *estimate, error, error)
        of_terms = max((term.zero_error for term in terms.values()), default=0.0)
        return Measurement(result, *estimate, error, of_terms)

    def _states(self, times: slice) -> Iterator[Floats]:
        """Yield X with a row for each run. Runs that were downscaled are scaled up again."""
        agents = self._request.model.agents
        return (count[:, times] * (agents / size[:, times]) for count, size in self._blocks())

    @functools.cached_property
    def _last_states(self) -> Floats:
        return np.concatenate([np.empty(0), *(x[:, 0] for x in self._states(slice(-1, None)))])

    @functools.cached_property
    def _arrivals(self) -> tuple[Floats, Floats]:
        """The time of each passage, and 1 if it ended at the upper threshold. None are censored."""
        chunks, upper = [*self._passage_runs()], self._request.thresholds.upper
        if not chunks or any(chunk["censored"].any() for chunk in chunks):
            return np.empty(0), np.empty(0)
        time, count = (np.concatenate([chunk[name] for chunk in chunks]) for name in ("time", "X"))
        return time, (count == upper) * 1.0

    def _solve(self, observable: Observable) -> dict[str, tuple[float, float, float]]:
        """Return each exact moment with its `exact_error` and its `zero_error`."""
        request = self._request
        solution, _ = dynamics_of(request.model, request.start, request.times[-1:]).moments(
            observable
        )
        mean, variance = float(solution.mean[0]), float(solution.variance[0])
        of_mean, of_variance = solution.zero_errors
        return {
            "mean": (mean, of_mean or solution.error * abs(mean), of_mean),
            "variance": (variance, of_variance or solution.error * variance, of_variance),
        }

    def _average(self, average: Average) -> _Term:
        agents = self._request.model.agents
        observable = average.observable(self._request.observable, agents, self._values)
        if average.moment == "average":
            return self._over_time(InTime(observable=observable, times=self._request.times))
        exact, *errors = self._solved(observable)[average.moment]
        values = observable(self._last_states, agents)
        deviations = values - values.sum() / max(values.size, 1)
        influence = deviations if average.moment == "mean" else deviations**2
        sampled, error = _sampled(values, average.moment)
        last = replace(self._request, times=self._request.times[-1:], observable=observable)
        if values.size and not errors_hold(last, values.size)[int(average.moment != "mean"), 0]:
            error = math.nan
        return _Term(Measurement(exact, sampled, error, *errors), influence)

    def _over_time(self, averaged: InTime) -> _Term:
        """Each run gives one number, so the error allows for the correlation within it."""
        agents = self._request.model.agents
        exact, error = exact_average(self._request, averaged)
        of_blocks = (averaged.of_runs(states, agents) for states in self._states(slice(None)))
        values = np.concatenate([np.empty(0), *of_blocks])
        exact, zero_error = (0.0, error) if abs(exact) < error else (exact, 0.0)
        sampled, se = _sampled(values, "mean")
        if (
            values.size
            and not along_paths_hold(replace(self._request, observable=averaged), values.size)[0]
        ):
            se = math.nan
        return _Term(Measurement(exact, sampled, se, error, zero_error), values)

    def _statistic(self, name: str) -> _Term:
        assert self._passage is not None
        exact = float(self._passage[name.removeprefix("passage_")][0])
        if self._request.start in self._request.thresholds:  # every run has arrived at time 0
            known = 1.0 if self._passage["runs"][0] else math.nan
            return _Term(Measurement(exact, known * exact, known * 0.0), np.zeros(1))
        time, is_upper = self._arrivals
        end, _, kind = name.partition("_")
        chosen = {"passage": np.ones(time.size), "upper": is_upper, "lower": 1 - is_upper}[end]
        rounding = _ROUNDING * abs(exact)
        if kind == "probability":
            share, error = _sampled(chosen, "mean")
            error = checked_error(error, exact * (1 - exact), chosen.size)
            return _Term(Measurement(exact, share, error, rounding), chosen)
        mean, error = _sampled(time[chosen > 0], "mean")
        if end == "passage":
            error = checked_error(error, float(self._passage["variance"][0]), time.size)
        return _Term(Measurement(exact, mean, error, rounding), chosen * (time - mean))


def _sampled(values: Floats, moment: str) -> tuple[float, float]:
    """Return a moment of the runs and its standard error, which takes two of them."""
    running = RunningMoments()
    if values.size > 1:
        running.add(values[:, None])
    columns = running.columns(1)
    return float(columns[moment][0]), float(columns[f"{moment}_se"][0])


def _normalised(influence: Floats) -> Floats:
    """Give an influence the mean 0 and the length 1, so that products of two are correlations."""
    centred = influence - influence.sum() / max(influence.size, 1)
    return np.asarray(centred / (np.linalg.norm(centred) or 1.0))
