"""A fit of the model to a series, and all that can be asked of it."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nvmwf.inference.data import Data
from nvmwf.inference.likelihood import Likelihood, checked_overdispersion
from nvmwf.inference.posterior import sample_posterior
from nvmwf.inference.prediction import Predictions, judge_residuals
from nvmwf.inference.profile import interval_end
from nvmwf.inference.search import Surface, covariance
from nvmwf.inference.settings import free_and_fixed
from nvmwf.models.base import MAX_AGENTS
from nvmwf.simulation.streams import Seed, whole_seed
from nvmwf.support import checks
from nvmwf.support.arrays import Columns
from nvmwf.support.progress import when_slow

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def fit_model(
    series: pd.DataFrame, agents: int, free: Sequence[str] | None = None, **fixed_values: float
) -> "Fit":
    """Fit a `VoterModel` of `agents` to `series` by maximum likelihood.

    Parameters
    ----------
    series
        As for `log_likelihood`, in any unit of time; h comes out per that unit.
    free
        Any of "epsilon1", "epsilon2", "h", "eta" and "overdispersion". By default the first
        three, less those that are given.
    fixed_values
        The other parameters. eta is 0.5, h is 1 and overdispersion is 0 unless given.
    """
    agents = checks.whole("agents", agents, 1, MAX_AGENTS)
    data, (names, fixed) = Data.checked(series, agents), free_and_fixed(agents, free, fixed_values)
    checked_overdispersion(fixed.get("overdispersion", 0.5), data)
    if not (data.gaps > 0).any():
        raise ValueError("series: a fit needs a run with at least two times")
    return Fit(Surface(data, agents, names, fixed), series.attrs)


class Fit:
    """The result of `fit_model`.

    Attributes
    ----------
    model, overdispersion
        At the maximum.
    log_likelihood, aic
        There; a lower AIC is better.
    origin
        The date of t = 0, if the series has one.
    """

    def __init__(self, surface: Surface, attrs: Mapping[Any, Any]) -> None:
        self._surface, self._top, self._data = surface, surface.maximum(), surface.likelihood.data
        self.origin: str | None = attrs.get("origin")
        self._reading: list[str] = [attrs["reading"]] if "reading" in attrs else []
        self.model, self.overdispersion = surface.at(self._top)
        likelihood = Likelihood(self._data)
        self.log_likelihood = likelihood.settle(self.model, self.overdispersion)
        self.aic = 2 * self._top.size - 2 * self.log_likelihood
        self._predictions = Predictions(likelihood, self.model, self.overdispersion)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """parameter, estimate, low, high: 95% profile intervals, which may be open."""
        surface, rows = self._surface, []
        spread = covariance(surface, self._top, surface.low, surface.high)
        with when_slow("intervals", len(surface.free)) as bar:
            for axis, name in enumerate(surface.free):
                ends = [interval_end(surface, self._top, spread, axis, way) for way in (-1, 1)]
                values = [
                    limit if x is None else x if name == "eta" else math.exp(x)
                    for x, limit in zip([self._top[axis], *ends], [0, *_range(name)], strict=True)
                ]
                rows.append([name, *values])
                bar.update()
        return pd.DataFrame(rows, columns=["parameter", "estimate", "low", "high"])

    @property
    def notes(self) -> list[str]:
        """A sentence for each parameter that the data do not bound."""
        notes = []
        for name, _, low, high in self.parameters.itertuples(index=False):
            unbounded = (low == _range(name)[0], high == _range(name)[1])
            if all(unbounded):
                notes.append(f"The data do not bound {name} at all.")
            elif any(unbounded):
                side, known = (
                    ("below", f"under {high:.3g}") if unbounded[0] else ("above", f"over {low:.3g}")
                )
                notes.append(
                    f"The data do not bound {name} from {side}: it is only known to be {known}."
                )
        return notes

    def posterior(
        self, draws: int = 2000, seed: Seed = 1, priors: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Return draws, with a column for each free parameter; warn if they have not converged.

        `priors` maps a parameter to a SciPy distribution that replaces its default. `attrs` has
        `converged`, `r_hat` and `effective_draws`.
        """
        draws = checks.whole("draws", draws, 1, 10**7)
        return sample_posterior(self._surface, self._top, draws, whole_seed(seed), priors or {})

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """run, t, X, quantile, residual: where each row lies in its one-step prediction.

        Under the model the quantiles are uniform, and the residuals independent standard normals.
        """
        return self._predictions.residuals()

    @property
    def problems(self) -> list[str]:
        """A sentence for each way in which the residuals contradict the model; none if it fits."""
        return judge_residuals(self.residuals)

    @cached_property
    def states(self) -> pd.DataFrame:
        """run, t, mean, low, high, observed: x at each row given all rows, and its 95%."""
        return self._predictions.states().assign(observed=self._data.shares(self.model.agents))

    def forecast(self, times: ArrayLike) -> pd.DataFrame:
        """Return run, t, mean, low, high: x at `times`, with its central 95%, under `model`."""
        t = np.atleast_1d(checks.finite_array("times", times))
        if t.ndim != 1 or not t.size or (np.diff(t) <= 0).any() or t[0] < self._data.t.max():
            raise ValueError(f"times must rise from the series' last, t = {self._data.t.max():g}")
        return self._predictions.forecast(t)

    def summary(self) -> str:
        """Return the estimates, their intervals and the check of the residuals, in words."""
        rows = self._data.t.size
        lines = [f"{rows} rows, log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}"]
        for name, estimate, low, high in self.parameters.itertuples(index=False):
            if low != _range(name)[0] and high != _range(name)[1]:
                unit = " a day" * (name == "h" and self.origin is not None)
                lines.append(f"{name} = {estimate:.4g}{unit} (95%: {low:.3g} to {high:.3g})")
        passed = ["The residuals look uniform and independent."]
        return "\n".join([*lines, *self.notes, *(self.problems or passed), *self._reading])

    def plot(self, posterior: pd.DataFrame | None = None) -> "Figure":
        """Draw the data with the state and a forecast, the posterior, and the residuals."""
        from nvmwf.plotting.fit import draw_alone  # Matplotlib is slow to import

        columns = fit_tables(self, self.posterior() if posterior is None else posterior)
        return draw_alone(columns, self.model.agents, self.origin, [*self.notes, *self.problems])

    def __repr__(self) -> str:
        return f"<Fit: {self.model}, log-likelihood {self.log_likelihood:.6g}>"


def fit_tables(
    fit: Fit, posterior: pd.DataFrame, horizon: float | None = None
) -> dict[str, Columns]:
    """Return what the figure shows, with a forecast for `horizon` or a quarter of the series."""
    t = fit.states["t"]
    ahead = fit.forecast(
        t.max() + np.linspace(0, 1, 41) ** 2 * (horizon or (t.max() - t.min()) / 4)
    )
    states = pd.concat([fit.states, ahead], ignore_index=True)
    tables = {
        "fits": fit.parameters,
        "states": states,
        "posterior": posterior,
        "residuals": fit.residuals,
    }
    return {name: {str(c): table[c].to_numpy() for c in table} for name, table in tables.items()}


def _range(name: str) -> tuple[float, float]:
    return {"eta": (-math.inf, math.inf), "overdispersion": (0.0, 1.0)}.get(name, (0.0, math.inf))
