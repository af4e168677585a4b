"""What a fitted model says of each row: its residual, its hidden state, and what comes next."""

import numpy as np
import pandas as pd
from scipy import stats

from nvmwf.exact.march import distributions
from nvmwf.exact.tilted import UPPER, Stepping
from nvmwf.exact.transitions import log_transitions, tails
from nvmwf.inference.data import Data
from nvmwf.inference.hidden import Filter
from nvmwf.inference.likelihood import Likelihood
from nvmwf.inference.noise import at_most, observe_count
from nvmwf.lattices.table import full_lattice
from nvmwf.models.base import Model
from nvmwf.support.arrays import Floats

_LEVEL = 0.01  # of each of the two tests
_LAGS = 10
_BAND = (0.025, 0.975)


class Predictions:
    def __init__(self, likelihood: Likelihood, model: Model, overdispersion: float) -> None:
        self._likelihood, self._model, self._overdispersion = likelihood, model, overdispersion
        self._data = likelihood.data

    def residuals(self) -> pd.DataFrame:
        """Return each row's quantile in its one-step prediction, and that as a normal deviate."""
        data = self._data
        if data.size is None:
            rows, lattice = np.flatnonzero(data.gaps > 0), full_lattice(self._model, 0)
            steps = data.count[rows - 1], data.count[rows], data.gaps[rows]
            mass, tail = np.exp(log_transitions(lattice, *steps)), tails(lattice, *steps)
            below = np.where(steps[1] >= steps[0], 1 - tail, tail - mass)
        else:
            rows, bounds = np.arange(data.t.size), np.empty((data.t.size, 2))
            hidden, sizes = self._filter(data), data.size

            def see(row: int, logs: Floats) -> None:
                likely = logs > -30
                for side, count in enumerate((data.count[row] - 1, data.count[row])):
                    chances = at_most(count, sizes[row], hidden.x[likely], self._overdispersion)
                    bounds[row, side] = np.exp(logs[likely]) @ chances

            hidden.run(see=see)
            below, mass = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
        # A count covers a range of quantiles; a fixed stream picks one, so that they are uniform.
        quantile = np.clip(
            below + mass * np.random.default_rng(0).random(rows.size), 1e-9, 1 - 1e-9
        )
        observed = {"run": data.run[rows], "t": data.t[rows], "X": data.count[rows]}
        return pd.DataFrame(observed | {"quantile": quantile, "residual": stats.norm.ppf(quantile)})

    def states(self) -> pd.DataFrame:
        """Return the share at each row, given the whole series."""
        data = self._data
        if data.size is None:
            bands = np.repeat(data.shares(self._model.agents)[:, None], 3, axis=1)
        else:
            # The chain is reversible, so what later rows say is a prediction backwards in time.
            forwards, later = self._filter(data), []
            stationary, bands = forwards.lattice.log_initial(), np.empty((data.t.size, 3))
            self._filter(data.backwards()).run(see=lambda _, logs: later.append(logs.copy()))

            def see(row: int, logs: Floats) -> None:
                both = logs + later.pop() - np.where(stationary > -np.inf, stationary, 0)
                bands[row] = _band(forwards.x, np.exp(self._given_row(row, forwards, both)))

            forwards.run(see=see)
        return _table(data.run, data.t, bands)

    def forecast(self, times: Floats) -> pd.DataFrame:
        """Return the share at the rising `times`, from the last row of each run."""
        data, model, parts = self._data, self._model, []
        ends: dict[int, Floats] = dict.fromkeys(
            np.flatnonzero(np.append(data.first[1:], True)).tolist(), np.empty(0)
        )
        if data.size is not None:
            hidden = self._filter(data)
            hidden.run(see=lambda row, logs: ends.update({row: logs.copy()} if row in ends else {}))
        for row, logs in ends.items():
            ahead, bands = times - data.t[row], []
            if data.size is None:
                lattice = full_lattice(model, int(data.count[row]))
                for rows, probabilities, _ in distributions(lattice, ahead):
                    bands.append(_band(lattice.count[rows] / model.agents, probabilities, False))
            else:
                self._given_row(row, hidden, logs)
                for step in np.diff(ahead, prepend=0.0):
                    if step:
                        Stepping.of(hidden.lattice, step / 8, True).advance(logs, step, 8, UPPER)
                    bands.append(_band(hidden.x, np.exp(logs)))
            parts.append(_table(data.run[[row] * times.size], times, np.array(bands)))
        return pd.concat(parts, ignore_index=True)

    def _filter(self, data: Data) -> Filter:
        hidden = Filter(self._model, data, self._overdispersion, self._likelihood.lattices[-1])
        hidden.settle()
        return hidden

    def _given_row(self, row: int, hidden: Filter, logs: Floats) -> Floats:
        assert self._data.size is not None
        count, size = int(self._data.count[row]), int(self._data.size[row])
        observe_count(logs, hidden.x, count, size, self._overdispersion)
        return logs


def judge_residuals(residuals: pd.DataFrame) -> list[str]:
    """Say, in a sentence each, if they are not uniform and if they are not independent."""
    problems, z, run = [], residuals["residual"].to_numpy(), residuals["run"].to_numpy()
    if (p := stats.kstest(residuals["quantile"], "uniform").pvalue) < _LEVEL:
        problems.append(
            f"The residuals are not uniform (Kolmogorov-Smirnov, p = {p:.1g}): "
            "the steps do not have the model's distribution."
        )
    # Ljung and Box's statistic, from pairs within a run.
    z, terms = (z - z.mean()) / (z.std() or 1.0), []
    for lag in range(1, min(_LAGS, z.size // 5) + 1):
        if (pairs := run[lag:] == run[:-lag]).any():
            terms.append((z[lag:] * z[:-lag])[pairs].sum() ** 2 / pairs.sum())
    if terms and (p := stats.chi2.sf(sum(terms), len(terms))) < _LEVEL:
        problems.append(
            f"The residuals are not independent (Ljung-Box, p = {p:.1g}): "
            "the series has a memory that the model lacks."
        )
    return problems


def _band(x: Floats, weights: Floats, nodes: bool = True) -> Floats:
    """Return the mean and the central 95%. `nodes` stand for the shares around them."""
    weights = weights / weights.sum()
    cumulative = np.cumsum(weights)
    if nodes:
        return np.append(weights @ x, np.interp(_BAND, cumulative - weights / 2, x))
    return np.append(weights @ x, x[np.searchsorted(cumulative[:-1], _BAND)])


def _table(run: object, t: Floats, bands: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {"run": run, "t": t, "mean": bands[:, 0], "low": bands[:, 1], "high": bands[:, 2]}
    )
