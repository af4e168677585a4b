"""Fits with rates that jump: what a likelihood costs, and what the intervals of a date cover."""

import math
import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import expm

import nvmwf
from benchmarks.calibration import over_seeds, sampled
from benchmarks.measure import best_of, duration, table

_ROWS, _GAP, _DATE = 150, 0.05, 4.02
_CHANGES = {
    "one jump": "step(t-date)",
    "on and off": "step(t-date)*step(1.5*date-t)",
    "smooth": "sin(10*t/date)",
}
_PLACES = np.arange(9) / 8  # within a gap, at which the grid tries the date
_FOUND = 0.01  # a search that ends lower than the grid by more has missed the maximum


def _model(agents: int, change: str, **values: float) -> nvmwf.RateModel:
    return nvmwf.RateModel(agents, f"h*(N-X)*(2+jump*{change}+X)", "h*X*(5+N-X)", **values)


def likelihoods() -> str:
    rows, rng = [], np.random.default_rng(1)
    for agents, h, size in ((100, _GAP, 0), (10_000, 1e-3, 0), (7_000_000, 3e-4, 1000)):
        constant = _model(agents, "1", h=h, jump=1)
        times = np.cumsum(rng.uniform(0.5, 1.5, _ROWS))
        series = nvmwf.simulate(constant, agents // 3, times, 1, seed=1)
        series = sampled(series, size, 1) if size else series

        def anew(model: nvmwf.RateModel, series: pd.DataFrame = series) -> float:
            """Each call has another date, as in a search."""
            dated = {"date": rng.uniform(60, 80)} if model.depends_on_time else {}
            return nvmwf.log_likelihood(model.replace(**dated), series)

        models = [constant, *(_model(agents, x, h=h, jump=1, date=1) for x in _CHANGES.values())]
        plain, *others = best_of(*(partial(anew, model) for model in models), repeats=9)
        name = f"{'Polls' if size else 'Exact counts'}, N = {agents}"
        rows.append(
            [name, duration(plain), *(f"{float(f'{each / plain:.2g}'):g}" for each in others)]
        )
    return table(["150 rows", "constant", *_CHANGES], rows)


def _best_on_grid(counts: np.ndarray, h: float) -> float:
    """Maximize over a grid of jumps and dates at this h, with dense matrices."""

    def steps(jump: float) -> list[np.ndarray]:
        up, down = _model(100, "1", h=h, jump=jump).rates(np.arange(101))
        part = expm((np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)) * _GAP / 8)
        return [np.linalg.matrix_power(part, n) for n in range(_PLACES.size)]

    before, best = steps(0.0), -math.inf
    for after in map(steps, np.arange(-1.75, 14, 0.25)):
        across = np.array([a @ b for a, b in zip(before, after[::-1], strict=True)])
        terms = np.log(np.maximum(across[:, counts[:-1], counts[1:]], 1e-300))
        others = np.cumsum(terms[-1]) - terms[-1] + terms[0].sum() - np.cumsum(terms[0])
        best = max(best, (others + terms).max())
    return best


def _trial(seed: int, jump: float) -> list[float]:
    truth = _model(100, _CHANGES["one jump"], h=1, jump=jump, date=_DATE)
    series = nvmwf.simulate(truth, 30, _GAP * np.arange(_ROWS), 1, seed=seed)
    began = time.process_time()
    fit = nvmwf.fit_model(series, model=truth.replace(h=0.5, jump=1, date=2))
    found = fit.parameters.set_index("parameter")
    seconds = time.process_time() - began
    covered = [found["low"][x] < truth.parameters[x] < found["high"][x] for x in ("jump", "date")]
    grid = _best_on_grid(series["X"].to_numpy(), fit.model.parameters["h"])
    return [seconds, *covered, fit.log_likelihood > grid - _FOUND]


def fits() -> str:
    rows = []
    _trial(0, 6.0)  # which compiles
    for jump in (6.0, 2.0):
        seconds, *counts = np.transpose(over_seeds(partial(_trial, jump=jump)))
        spread = map(duration, np.quantile(seconds, [0.5, 0.95, 1]))
        rows.append([f"{jump:g}", *spread, *(int(each.sum()) for each in counts)])
    headings = ["jump", "median", "95% within", "longest", "jump covered", "date covered"]
    return table([*headings, "maximum found"], rows)
