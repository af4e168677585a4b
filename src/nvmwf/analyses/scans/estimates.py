"""A quantity's exact value for one set, and its estimate from the runs with a standard error.

The error is that of the delta method: the quantity is taken to be linear in its terms. Their
correlations come from their influence functions, which say how much each run moves each term.
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nvmwf.analyses.scans.quantities import MOMENTS, Average, InTime, Measurement, Quantity
from nvmwf.core.exact.kurtosis import skewness_and_kurtosis
from nvmwf.core.exact.propagation import Distribution, distributions
from nvmwf.core.exact.reference import reference
from nvmwf.core.exact.solution import ACCURACY, SteppedRates, dynamics_of
from nvmwf.core.lattices import Lattice
from nvmwf.core.models.base import Model
from nvmwf.core.models.observable import Observable
from nvmwf.core.simulation.request import Request
from nvmwf.core.statistics.moments import (
    RunningMoments,
    along_paths_hold,
    checked_error,
    errors_hold,
)
from nvmwf.core.support.arrays import Bools, Columns, Floats
from nvmwf.core.support.checks import no_error_note

_STEP = 1e-3  # of a term's error, over which the quantity's slope is taken
_ROUNDING = 1e-13  # the relative error of an exact passage statistic, at the least
_SHAPE_ERROR = 1e-5  # of a skewness or a kurtosis, beyond which there is no value
_INEXACT = f"it cannot be had to {_SHAPE_ERROR:g}"
_LINEAR = 0.15**2  # the delta method needs the variance to 15%, which the kurtosis decides
_STATES_AT_ONCE = 10**7  # runs times times; no set has more runs

_SUM_ROUNDING = 1e-14  # of a sum over a law, as a share of its largest term

_UNDEFINED = "undefined, or too long a time to compute,"
_VISIBLE = 1e-3  # of a quantity's largest value: a smaller error cannot show in a picture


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
        decades: float = math.nan,
        every_time: bool = False,
    ) -> None:
        """`values` are those of the parameters. `request` has any thresholds of the `passage`."""
        self._request, self._values, self._blocks = request, values, blocks
        self._passage, self._passage_runs, self._decades = passage, passage_runs, decades
        self._times = request.times if every_time else request.times[-1:]
        self._solved, self._holds = functools.cache(self._solve), functools.cache(self._errors_hold)
        self._observable = functools.cache(self._observe)
        self._averaged = functools.cache(self._over_time)
        self._first_read, self._read = 0, np.empty((0, 0))

    def estimate(self, quantity: Quantity, row: int = -1) -> Measurement:
        """Return it at one of the times; they count from the end, so `row` is below 0."""
        averages = {
            name: self._averaged(each) if each.moment == "average" else self._moment(each, row)
            for name, each in quantity.averages.items()
        }
        statistics = {name: self._statistic(name) for name in quantity.statistics}
        values = {**self._values, "t": self._times[row]}
        terms = {name: term.estimate for name, term in (averages | statistics).items()}

        def at(point: Mapping[str, float]) -> float:
            return float(quantity.formula(0, self._request.model.agents, {**values, **point}))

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
        reason = max((term.reason for term in terms.values()), default="")
        return Measurement(result, *estimate, error, of_terms, reason)

    def _states(self, times: slice) -> Iterator[Floats]:
        """Yield X with a row for each run. Runs that were downscaled are scaled up again."""
        agents = self._request.model.agents
        return (count[:, times] * (agents / size[:, times]) for count, size in self._blocks())

    def _states_at(self, row: int) -> Floats:
        """Return X of every run at one time. As many times as fit are read together."""
        if row - self._first_read not in range(self._read.shape[1]):
            stop = row + (_STATES_AT_ONCE // len(self._read) if len(self._read) else 1)
            parts = [*self._states(slice(row, stop if stop < 0 else None))]
            self._first_read, self._read = row, np.concatenate(parts or [np.empty((0, -row))])
        return self._read[:, row - self._first_read]

    @functools.cached_property
    def _arrivals(self) -> tuple[Floats, Floats]:
        """The time of each passage, and 1 if it ended at the upper threshold. None are censored."""
        chunks, upper = [*self._passage_runs()], self._request.thresholds.upper
        if not chunks or any(chunk["censored"].any() for chunk in chunks):
            return np.empty(0), np.empty(0)
        time, count = (np.concatenate([chunk[name] for chunk in chunks]) for name in ("time", "X"))
        return time, (count == upper) * 1.0

    def _observe(self, average: Average) -> Observable:
        request = self._request
        return average.observable(request.observable, request.model.agents, self._values)

    def _solve(self, observable: Observable, is_shape: bool) -> Floats:
        """Return two moments by the axes (moment, `exact` `exact_error` or `zero_error`, time)."""
        problem = self._request.model, self._request.start, self._times
        if is_shape:
            *shapes, error = skewness_and_kurtosis(*problem, observable)
            errors = error * np.maximum(np.abs(shapes), 1)
            held = np.where(error <= _SHAPE_ERROR, shapes, np.nan)
            return np.stack([held, errors, np.zeros_like(held)], 1)
        solution, _ = dynamics_of(*problem).moments(observable)
        found = np.array(solution[:2])
        zeros = np.array(solution.zero_errors)[:, None] * (found == 0)
        return np.stack([found, zeros + solution.error * np.abs(found), zeros], 1)

    def _errors_hold(self, observable: Observable, runs: int) -> Bools:
        request = replace(self._request, times=self._times, observable=observable)
        return errors_hold(request, runs, len(MOMENTS))

    def _moment(self, average: Average, row: int) -> _Term:
        observable, order = self._observable(average), MOMENTS.index(average.moment)
        exact, *errors = self._solved(observable, order >= 2)[order % 2, :, row].tolist()
        values = observable(self._states_at(row), self._request.model.agents)
        if order < 2:
            sampled, error = _sampled(values, average.moment)
            influence = (values - values.sum() / max(values.size, 1)) ** (order + 1)
        else:
            sampled, influence = _sampled_shape(values, order + 1)
            is_linear = self._solved(observable, True)[1, 0, row] - 1 < _LINEAR * values.size
            error = _sampled(influence, "mean")[1] if is_linear else math.nan
        if values.size and not self._holds(observable, values.size)[order, row]:
            error = math.nan
        reason = _INEXACT if errors[0] > 0 else "there is no spread"
        estimate = Measurement(exact, sampled, error, *errors)
        return _Term(estimate._replace(reason=reason * math.isnan(exact)), influence)

    def _over_time(self, average: Average) -> _Term:
        """Each run gives one number, so the error allows for the correlation within it."""
        averaged = InTime(observable=self._observable(average), times=self._request.times)
        agents = self._request.model.agents
        exact, error = exact_average(self._request, averaged)
        of_blocks = (averaged.of_runs(states, agents) for states in self._states(slice(None)))
        values = np.concatenate([np.empty(0), *of_blocks])
        exact, zero_error = (0.0, error) if abs(exact) < error else (exact, 0.0)
        sampled, se = _sampled(values, "mean")
        request = replace(self._request, observable=averaged)
        if values.size and not along_paths_hold(request, values.size)[0]:
            se = math.nan
        return _Term(Measurement(exact, sampled, se, error, zero_error), values)

    def _statistic(self, name: str) -> _Term:
        if name == "decades":
            reason = "the paper predicts no exponent" * math.isnan(self._decades)
            return _Term(Measurement(self._decades, math.nan, math.nan, reason=reason), np.zeros(1))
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


def _sampled_shape(values: Floats, power: int) -> tuple[float, Floats]:
    """Return the runs' skewness (`power` 3) or kurtosis (4), and the jackknife's values."""
    if values.size < 2 or not np.ptp(values):
        return math.nan, np.zeros(values.size)
    z, n = _normalised(values) * math.sqrt(values.size), values.size
    # The moments of all runs but one, and then those about their own mean.
    raw = [((z**k).sum() - z**k) / (n - 1) for k in range(power + 1)]
    central = sum(math.comb(power, k) * x * (-raw[1]) ** (power - k) for k, x in enumerate(raw))
    variance = np.maximum(raw[2] - raw[1] ** 2, 1e-12)
    return float(np.mean(z**power)), (1 - n) * central / variance ** (power / 2)


def _normalised(influence: Floats) -> Floats:
    """Give an influence the mean 0 and the length 1, so that products of two are correlations."""
    centred = influence - influence.sum() / max(influence.size, 1)
    return np.asarray(centred / (np.linalg.norm(centred) or 1.0))


def exact_average(request: Request, averaged: InTime) -> tuple[float, float]:
    """Return the average and its absolute error."""
    relative_error = ACCURACY if isinstance(request.dynamics, SteppedRates) else 0.0

    def lattice_of(model: Model, times: Floats) -> Lattice:
        nonlocal relative_error

        def measure(lattice: Lattice) -> Floats:
            """An average can be 0, so its root mean square sets the scale."""
            average, size, _ = _sums(averaged, lattice, distributions(lattice, times))
            return np.array([[average + 2 * size], [size]])

        lattice, _, relative_error = reference(model, request.start, times, measure, averaged)
        return lattice

    average, size, error = _sums(averaged, *request.dynamics.laws(averaged, lattice_of))
    return average, error + relative_error * size


def _sums(
    averaged: InTime, lattice: Lattice, laws: Iterable[Distribution]
) -> tuple[float, float, float]:
    """Return the average, the root mean square, and what the laws' own errors may add."""
    terms = []
    for t, (rows, law, error) in zip(averaged.times, laws, strict=True):
        values = averaged.at(t)(lattice.count[rows], lattice.agents[rows])
        terms.append(
            [law @ values, law @ values**2, (error + _SUM_ROUNDING) * np.abs(values).max()]
        )
    average, square, error = (averaged.weights @ terms).tolist()
    return average, math.sqrt(square), error


def scan_table(
    points: Sequence[tuple[Mapping[str, Any], Mapping[str, Measurement]]],
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Each point has its first columns and its quantities. Return the table, and what to say of it.

    That is `notes` by quantity, and which quantities are `unresolved` at some point.
    """
    rows = [
        {**place, "quantity": key}
        | {column: getattr(estimate, column) for column in ("exact", "sampled", "sampled_se")}
        for place, estimates in points
        for key, estimate in estimates.items()
    ]
    of_key = {key: [estimates[key] for _, estimates in points] for key in points[0][1]}
    notes = {key: _notes(x, "points" if "t" in rows[0] else "sets") for key, x in of_key.items()}
    unresolved = [key for key, found in of_key.items() if any(x.zero_error for x in found)]
    columns = {column: [row[column] for row in rows] for column in rows[0]}
    return columns, {"notes": notes, "unresolved": unresolved}


def _notes(estimates: list[Measurement], unit: str) -> list[str]:
    notes = []
    if infinite := sum(math.isinf(each.exact) for each in estimates):
        notes.append(f"infinite for {infinite} {unit}")
    for reason, count in Counter(x.reason for x in estimates if math.isnan(x.exact)).items():
        said = f"no exact value, as {reason}," if reason else _UNDEFINED
        notes.append(f"{said} for {count} {unit}")
    if lacking := sum(math.isnan(x.sampled_se) > math.isnan(x.sampled) for x in estimates):
        notes.append(no_error_note("value", f" in {lacking} of {len(estimates)} {unit}"))
    if errors := [each.zero_error for each in estimates if each.zero_error]:
        notes.append(
            f"for {len(errors)} {unit} it, or a term of it, is given as 0, "
            f"which holds to within {max(errors):.0e}"
        )
    finite = [each for each in estimates if math.isfinite(each.exact) and not each.zero_error]
    largest = max((abs(each.exact) for each in finite), default=0.0)
    if (error := max((each.exact_error for each in finite), default=0.0)) > _VISIBLE * largest:
        notes.append(f"its terms cancel, so the exact values are good only to {error:.1g}")
    return notes
