"""Values at which a search may begin, from the moments of the series."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize
from scipy.special import expit

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.data import Data
from nvmwf.fitting.likelihood.timeline.jumps import time_in
from nvmwf.fitting.search.axes import is_familiar
from nvmwf.fitting.search.time_unit import SeenSteps, in_unit_of
from nvmwf.fitting.settings import PATH, SAMPLES, FitSettings

Guess = dict[str, float]

_SCATTER_SHARES = (0.3, 0.03, 0.0)  # of the squared steps, that overdispersion may account for
_RARE_SWITCHING = 0.1  # an epsilon for a series that is on its way, and far from stationary
# On both sides of its transition.
_Q_VOTER = {"p": (0.03, 0.1, 0.2, 0.35, 0.7), "q": (1.5, 2.5, 4.0, 7.0)}
_ALPHAS = np.geomspace(0.25, 16, 13)
_TYPICAL_LOG_ODDS = (-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0)  # at the median of y
_MOST_STEPS = 2000  # that a guess looks at, if it has to try many values
_ANOTHER_UNIT = math.log(1000)  # squared steps that are so far off are no mere poor guess


def guesses(settings: FitSettings, data: Data) -> list[Guess]:
    """Return values for all free parameters: the user's, if there are any, and our own."""
    given = {name: settings.value(name) for name in settings.free if name in settings.guessed}
    from_data = list(_of_path(settings, data) if data.kind == PATH else _of_counts(settings, data))
    if is_familiar(settings.base.model):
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
    middles = data.middles[moves]
    steps = SeenSteps(
        states, data.gaps[moves], middles, max(squares * model.agents**2, 1 / moves.size)
    )

    given = {name: x for name, x in model.parameters.items() if name in settings.free}
    both = [given, in_unit_of(steps, model, given)]
    for name in time_in(model).dates & given.keys():
        # At either end of the series, a date leaves the rates on one side of it without effect.
        if not data.t.min() < given[name] < data.t.max() and name not in settings.bounds:
            both = [each | {name: float(np.median(middles))} for each in both]
    return both[::-1] if steps.mismatch(model, given) > _ANOTHER_UNIT else both


def _shares(data: Data) -> Floats:
    """Return the share in each row, which an empty sample takes from its neighbours."""
    informed = np.flatnonzero(data.size > 0)
    return np.asarray(np.interp(np.arange(data.t.size), informed, data.observed[informed]))


def _fixed(settings: FitSettings, name: str, default: float) -> float:
    known = name in settings.base.model.parameters and is_familiar(settings.base.model)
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
    if "q" in settings.base.model.parameters and is_familiar(settings.base.model):
        for p, q in itertools.product(*_Q_VOTER.values()):
            yield {"p": p, "q": q, "overdispersion": 0.1 / size} | start
        return

    scatters = [settings.base.overdispersion]
    if "overdispersion" in settings.free:
        squares = _squared_steps(x, data, agents)
        scatters = [min(max(share * squares, 0.1 / size), 0.5) for share in _SCATTER_SHARES]
    for scatter in scatters:
        guess = (
            _matched(settings, data, x, 1 / size + scatter) | start | {"overdispersion": scatter}
        )
        yield guess | {"s": 0.0}
        if (
            "s" in settings.base.model.parameters
            or settings.base.start != "stationary"
            or "start" in settings.free
        ):
            rare = dict.fromkeys(("epsilon1", "epsilon2"), _RARE_SWITCHING)
            for slower in (1, 10, 100):
                yield guess | rare | {"s": _growth(data), "h": guess["h"] / slower}


def _squared_steps(x: Floats, data: Data, agents: int) -> float:
    """Return the mean squared step over x (1 - x)."""
    mean = float(np.clip(x.mean(), 0.5 / agents, 1 - 0.5 / agents))
    squares = float(np.mean((x[data.moves] - x[data.moves - 1]) ** 2))
    return max(squares / (mean * (1 - mean)), agents**-2.0)


def _matched(settings: FitSettings, data: Data, x: Floats, noise: float) -> Guess:
    """Match the mean, the variance and the squared steps, less the samples' own `noise`."""
    agents, eta = settings.base.model.agents, _fixed(settings, "eta", 0.5)
    mean = float(np.clip(x.mean(), 0.5 / agents, 1 - 0.5 / agents))
    variance, squares = float(x.var()) / (mean * (1 - mean)), _squared_steps(x, data, agents)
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
