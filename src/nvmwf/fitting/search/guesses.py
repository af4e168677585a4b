"""Values at which a search may begin, from the moments of the series."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit

from nvmwf.core.models.base import STATIONARY, Model
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.data import Data
from nvmwf.fitting.settings import PATH, SAMPLES, FitSettings

Guess = dict[str, float]

_RARE_SWITCHING = 0.1  # an epsilon for a series that is on its way, and far from stationary
# On both sides of its transition. The outer q make it relax faster, and slower, than at p = 1;
# with the lowest p and the highest q it hardly moves at all.
_Q_VOTER = {"p": (0.001, 0.03, 0.1, 0.2, 0.35, 0.7), "q": (0.1, 1.5, 2.5, 4.0, 7.0, 30.0, 100.0)}
_ALPHAS = np.geomspace(0.25, 16, 13)
_TYPICAL_LOG_ODDS = (-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0)  # at the median of y
_MOST_STEPS = 2000  # that a guess takes, if it has to try many values
_ANOTHER_UNIT = math.log(1000)  # squared steps that are so far off are no mere poor guess

_LOG_FACTORS = math.log(10) * np.array(sorted(range(-30, 31), key=abs))  # the nearest first
_DIFFERENCE = 1e-6  # the step that gives a slope
_DEGENERATE = 1e-4  # a combination of parameters that moves the rates less than this is left alone
_MATCHED = math.log(30)  # mean squared steps that differ by less are alike, for a first value

# Takes values, and for each a logarithm by which it is moved.
Move = Callable[[Floats, Floats], Floats]
_MOVES: tuple[Move, ...] = (
    lambda values, logs: values * np.exp(logs),  # for a rate, or a time
    lambda values, logs: values + logs,  # for the logarithm of one
)


def guesses(settings: FitSettings, data: Data) -> list[Guess]:
    """Return values for all free parameters: the user's, if there are any, and our own."""
    given = {name: settings.value(name) for name in settings.free if name in settings.guessed}
    from_data = list(_of_path(settings, data) if data.kind == PATH else _of_counts(settings, data))
    if not settings.is_typed:
        found = [from_data[0] | given, *from_data] if given else from_data
    else:  # its h, if it has one, may mean anything
        typed = _of_typed(settings, data, from_data[0])
        found = [guess | given | values for values in typed for guess in from_data]
    filled = [
        {name: guess.get(name, settings.value(name)) for name in settings.free} for guess in found
    ]
    return [dict(items) for items in dict.fromkeys(tuple(guess.items()) for guess in filled)]


def _of_typed(settings: FitSettings, data: Data, observing: Guess) -> list[Guess]:
    """Return the user's values, and those in the series' unit of time: first, if it is another."""
    model, moves = settings.base.model, data.moves[:: data.moves.size // _MOST_STEPS + 1]
    if data.kind == PATH:
        x = expit(observing["alpha"] * np.log(data.values / observing["scale"]))
    else:
        x = _shares(data)
    squares = float(np.mean((x[moves] - x[moves - 1]) ** 2))
    if data.kind == SAMPLES:
        noise = float(np.mean(x * (1 - x) / np.maximum(data.size, 1)))
        squares = max(squares - 2 * noise, squares / 10)
    states = np.rint(x[moves - 1] * model.agents).astype(np.int64)
    mean_square = max(squares * model.agents**2, 1 / moves.size)
    steps = SeenSteps(states, data.gaps[moves], data.middles[moves], mean_square)

    given = {name: x for name, x in model.parameters.items() if name in settings.free}
    both = [given, in_unit_of(steps, model, given)]
    return both[::-1] if steps.mismatch(model, given) > _ANOTHER_UNIT else both


def _shares(data: Data) -> Floats:
    """Return the share in each row, which an empty sample takes from its neighbours."""
    informed = np.flatnonzero(data.size > 0)
    return np.asarray(np.interp(np.arange(data.t.size), informed, data.observed[informed]))


def _fixed(settings: FitSettings, name: str, default: float) -> float:
    known = name in settings.base.model.parameters and not settings.is_typed
    return float(settings.value(name)) if known and name not in settings.free else default


def _of_counts(settings: FitSettings, data: Data) -> Iterator[Guess]:
    agents, informed = settings.base.model.agents, data.size > 0
    if informed.sum() < 2:
        raise ValueError("series: a fit needs at least two rows with n above 0")
    x = _shares(data)
    size = 1 / np.mean(1 / data.size[informed]) if data.kind == SAMPLES else math.inf
    firsts = data.at_start & informed
    share = data.values[firsts].sum() / data.size[firsts].sum() if firsts.any() else x[0]
    start = {"start": agents * float(np.clip(share, 1 / agents, 1 - 1 / agents))}
    if "q" in settings.base.model.parameters and not settings.is_typed:
        for p, q in itertools.product(*_Q_VOTER.values()):
            yield {"p": p, "q": q, "overdispersion": 0.1 / size} | start
        return

    scatter = settings.base.overdispersion
    if "overdispersion" in settings.free:  # a sample's own noise is undone in the next step
        steps = (x[data.moves] - x[data.moves - 1]) / math.sqrt(_binomial_variance(x, agents))
        scatter = float(np.clip(-(steps[1:] @ steps[:-1]) / steps.size - 1 / size, 0.1 / size, 0.5))
    guess = _matched(settings, data, x, 1 / size + scatter) | start | {"overdispersion": scatter}
    yield guess | {"s": 0.0}
    is_stationary = settings.base.start == STATIONARY and "start" not in settings.free
    if "s" in settings.base.model.parameters or not is_stationary:
        rare = dict.fromkeys(("epsilon1", "epsilon2"), _RARE_SWITCHING)
        for slower in (1, 10, 100):
            yield guess | rare | {"s": _growth(data), "h": guess["h"] / slower}


def _binomial_variance(x: Floats, agents: int) -> float:
    return max(float(x.mean() * (1 - x.mean())), 0.25 / agents)


def _matched(settings: FitSettings, data: Data, x: Floats, noise: float) -> Guess:
    """Match the mean, the variance and the squared steps, less the samples' own `noise`."""
    agents, eta = settings.base.model.agents, _fixed(settings, "eta", 0.5)
    mean = float(np.clip(x.mean(), 0.5 / agents, 1 - 0.5 / agents))
    variance, steps = float(x.var()) / _binomial_variance(x, agents), np.diff(x)[data.moves - 1]
    squares = max(float(np.mean(steps**2)) / _binomial_variance(x, agents), agents**-2.0)
    spread = max(variance - noise - 1 / agents, variance / 10, 1e-5)
    total = max(1 / spread - 1, 0.2)
    pace = max(squares - 2 * noise, squares / 10) / (2 * float(np.mean(data.gaps[data.moves])))
    h = pace / (1 + total / agents) / mean ** (2 * eta - 1)
    return {"epsilon1": mean * total, "epsilon2": (1 - mean) * total, "h": h, "eta": eta}


def _growth(data: Data) -> float:
    """Return the slope of the log-odds against time, within the runs."""
    odds = (data.values + 0.5) / (data.size - data.values + 0.5)
    weights, run = data.size * odds / (1 + odds) ** 2 + 1e-12, np.cumsum(data.first) - 1
    t = data.t - (np.bincount(run, weights * data.t) / np.bincount(run, weights))[run]
    return float((weights * t * np.log(odds)).sum() / (weights * t * t).sum())


def _of_path(settings: FitSettings, data: Data) -> Iterator[Guess]:
    """Fit alpha, scale and eta to the sizes of the steps of log y, taken for Gaussian."""
    moves = data.moves[:: data.moves.size // _MOST_STEPS + 1]
    logs = np.log(data.values)
    middle, centre = (logs[moves] + logs[moves - 1]) / 2, float(np.median(logs))
    squares = (logs[moves] - logs[moves - 1]) ** 2 / data.gaps[moves]

    def completed(alpha: float, log_odds: float, eta: float) -> tuple[float, float, float]:
        alpha = alpha if "alpha" in settings.free else settings.base.alpha
        fixed_scale = "scale" not in settings.free
        log_scale = math.log(settings.base.scale) if fixed_scale else centre - log_odds / alpha
        return alpha, log_scale, eta if "eta" in settings.free else _fixed(settings, "eta", 0.5)

    def variances(alpha: float, log_scale: float, eta: float) -> Floats:
        z = np.clip(alpha * (middle - log_scale), -30, 30)
        return np.asarray(2 * expit(z) ** (2 * eta - 2) / (expit(-z) * alpha**2))

    def misfit(point: Floats) -> float:
        shape = variances(*completed(math.exp(point[0]), *point[1:]))
        return float(np.log(np.mean(squares / shape) + 1e-300) + np.log(shape).mean())

    grid = [np.array([a, z, 0.5]) for a in np.log(_ALPHAS) for z in _TYPICAL_LOG_ODDS]
    limits = [(math.log(0.1), math.log(30)), (-6, 6), (-1.5, 0.9)]
    best = optimize.minimize(misfit, min(grid, key=misfit), bounds=limits).x
    alpha, log_scale, eta = completed(math.exp(best[0]), *best[1:])
    guess = _matched(settings, data, expit(alpha * (logs - log_scale)), 0.0)
    guess |= {"alpha": alpha, "scale": math.exp(log_scale), "eta": eta, "s": 0.0}
    guess["h"] = float(np.mean(squares / variances(alpha, log_scale, eta)))
    yield guess
    yield guess | {"epsilon1": 2.0, "epsilon2": 2.0}


class SeenSteps(NamedTuple):
    """Some steps of a series."""

    states: Ints  # where each begins
    gaps: Floats
    times: Floats  # in the middle of each
    mean_square: float  # of the change in X

    def rates(self, model: Model, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        return model.replace(**values).at_time(self.times).rates(self.states)

    def mismatch(self, model: Model, values: Mapping[str, float]) -> float:
        """Return |log| of the model's mean squared step, to second order in time, over this one."""
        try:
            up, down = (rates * self.gaps for rates in self.rates(model, values))
        except ValueError:
            return math.inf
        expected = float(np.mean(up + down + (up - down) ** 2))
        return abs(math.log(expected / self.mean_square)) if expected else math.inf


def in_unit_of(steps: SeenSteps, model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """Return the `values` in the unit of the `steps`, or unchanged if no factor matches them."""
    first = np.array([*values.values()], float)

    def named(numbers: Floats) -> dict[str, float]:
        return dict(zip(values, numbers.tolist(), strict=True))

    def rates(numbers: Floats) -> Floats:
        return np.concatenate(steps.rates(model, named(numbers)))

    for move in _MOVES:
        powers = _powers(rates, first, move)
        with np.errstate(over="ignore", invalid="ignore"):
            moved = [named(move(first, powers * log_factor)) for log_factor in _LOG_FACTORS]
            best = min(moved, key=lambda each: steps.mismatch(model, each))
        if steps.mismatch(model, best) < _MATCHED:
            return best
    return dict(values)


def _powers(rates: Callable[[Floats], Floats], first: Floats, move: Move) -> Floats:
    """Return the power of a factor that moves each value, if the `rates` are to grow by it."""
    try:
        before = rates(first)
    except ValueError:
        return np.zeros(first.size)
    slopes = np.zeros((np.count_nonzero(before), first.size))
    for index, axis in enumerate(np.eye(first.size)):
        for step in (_DIFFERENCE, -_DIFFERENCE):
            try:
                after = rates(move(first, step * axis))
            except ValueError:  # at an edge of the rates
                continue
            slopes[:, index] = (after[before > 0] / before[before > 0] - 1) / step
            break
    powers = np.linalg.lstsq(slopes, np.ones(len(slopes)), _DEGENERATE)[0]
    return np.asarray(powers.round(2))  # so that what is no rate stays exactly as it is
