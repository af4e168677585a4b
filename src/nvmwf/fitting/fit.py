"""A fit of a model to a series, and all that can be asked of it."""

import copy
import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import yaml
from numpy.typing import ArrayLike
from scipy.special import ndtri

from nvmwf.core.models.base import Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.simulation.request import Seed, whole_seed
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Columns, Floats
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.progress import when_slow
from nvmwf.fitting import wording
from nvmwf.fitting.checks import (
    FEWEST_RUNS,
    LEVEL,
    ChangePoint,
    Check,
    gain_of_common_start,
    run_checks,
)
from nvmwf.fitting.data import Data, kind_of, origin_of
from nvmwf.fitting.forecast import forecast_bands
from nvmwf.fitting.likelihood.log_likelihood import observation_of
from nvmwf.fitting.posterior import prior_between, sample_posterior
from nvmwf.fitting.search.guesses import guesses
from nvmwf.fitting.search.intervals import (
    Estimate,
    Exponent,
    estimates_at,
    exponent_obstacle,
    fitted_exponent,
    on_whole_start,
)
from nvmwf.fitting.search.maxima import NOT_CONVERGED, Search, ranked
from nvmwf.fitting.search.maximize import inverse, maximize
from nvmwf.fitting.search.profile import Record
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import (
    OBSERVING,
    PATH,
    UNIFORM,
    FitSettings,
    aic,
    checked_settings,
    ranked_by_aic,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORECAST_DRAWS = (50, 200)  # of a posterior: for many runs, and for up to four
_FORECAST_TIMES = 31  # in a figure
_EXTREME = 1e-9  # the smallest quantile, so that every residual is finite
_DOUBTFUL = 0.25  # a relative error from which 0 is within four such errors
_MOST_RESTARTS = 5  # from ever higher points, after which the search counts as failed
_HIGHER = 0.1  # a point that is so much above the maximum shows that the search has failed
_CALENDAR_POINTS = 65  # between which a picture interpolates the time that a date stands for

_REJECTED = math.log(20)  # a true start is so much less likely than another at most 1 time in 20
_FORBIDDEN = 10.0  # what the first rows lose under the stationary law of the other fit
_COARSE = 0.3  # the precision of that fit


def fit_model(
    series: pd.DataFrame,
    agents: int | None = None,
    free: Sequence[str] | None = None,
    *,
    model: Model | str | None = None,
    bounds: Mapping[str, Sequence[float | str]] | None = None,
    start: int | str | None = None,
    **fixed_values: float | str,
) -> "Fit":
    """Fit a model to `series` by maximum likelihood.

    Parameters
    ----------
    series
        As for `log_likelihood`, in any unit of time; rates come out per that unit.
    agents, model
        The population of the paper's model, or of the named `model`. Or a model alone, whose
        values are where the search begins, and stay for what is not free.
    free
        Parameters of the model; for sampled counts also "overdispersion" and "start", and for a
        path of y "alpha" and "scale". By default all of these but eta and the start, less those
        that are given.
    bounds
        (low, high) for any free parameter. Those of a date may be ISO dates, as may its value.
    start
        For sampled counts, the hidden state at each run's first row: "stationary", "uniform" or a
        state. Freed, it is one state that all runs share. By default the fit takes one that the
        data allow, and the summary says which.
    fixed_values
        Other parameters. Unless given or free, eta is 0.5, h and scale are 1, and overdispersion
        is 0.

    Returns
    -------
    Fit
        The estimates. Intervals, the posterior and the check are computed when you ask for them.

    Examples
    --------
    >>> truth = nvmwf.VoterModel(100, epsilon1=2, epsilon2=5)
    >>> times = np.arange(200) / 20
    >>> series = nvmwf.simulate(truth, 30, times, 1, method="gillespie", seed=1)
    >>> nvmwf.fit_model(series, agents=100).parameters.round(1).iloc[:, :4]
      parameter  estimate  low  high
    0  epsilon1       2.0  1.4   2.7
    1  epsilon2       5.1  3.2   7.2
    2         h       0.9  0.7   1.2
    """
    fixed = {**fixed_values} if start is None else {"start": start, **fixed_values}
    given = agents, model, free, checks.by_name("bounds", bounds), fixed
    return Fit(series, checked_settings(kind_of(series), *given, {}, origin_of(series)))


class Fit:
    """The result of `fit_model`.

    Attributes
    ----------
    model
        The model at the maximum.
    overdispersion
        Its value there.
    start
        Its value there.
    alpha
        Its value there; None unless the series is a path of y.
    scale
        Likewise.
    log_likelihood
        Its highest value.
    aic
        Akaike's information criterion; lower is better.
    origin
        The date of t = 0, if the series has one.

    Examples
    --------
    >>> truth = nvmwf.VoterModel(100, epsilon1=2, epsilon2=5)
    >>> times = np.arange(200) / 20
    >>> series = nvmwf.simulate(truth, 30, times, 1, method="gillespie", seed=1)
    >>> fit = nvmwf.fit_model(series, agents=100)
    >>> print(fit.problems, round(fit.model.h, 1))
    [] 0.9
    """

    def __init__(self, series: pd.DataFrame, settings: FitSettings) -> None:
        self._data = Data.checked(series, settings.base.model.agents)
        if not self._data.moves.size:
            raise ValueError("series: a fit needs a run with at least two times")
        # A part of a series inherits the attrs of the whole, which no longer describe it.
        reading = str(series.attrs.get("reading", ""))
        self._reading = [reading] if reading.startswith(f"Read {len(series)} of") else []
        self.origin = origin_of(series)
        with when_slow("fit"):
            self._search = first_search(self._data, settings)
            self._surface, self._settings = self._search.surface, self._search.surface.settings
            self._find_maximum()
        self._best = self._surface.at(self._maximum.point)
        if not isinstance(self._best.start, str):
            self._best = self._best._replace(start=round(self._best.start))
        # The search's resolution is coarser than what is reported, and has to stay as it is.
        self._observation = observation_of(self._data, self._best.model)
        self.log_likelihood = self._observation.verified(self._best)
        self.aic = aic(self.log_likelihood, len(self._settings.free))
        self.model, self.overdispersion, self.start = self._best[:3]
        self.alpha = self._best.alpha if self._settings.kind == PATH else None
        self.scale = self._best.scale if self._settings.kind == PATH else None

    def _find_maximum(self) -> None:
        """Where the intervals may still lead higher, they are part of the search."""
        search = self._search
        for _ in range(_MOST_RESTARTS):
            search.explore()
            self._maximum = on_whole_start(search)
            may_lead_higher = self._settings.is_typed or self._is_in_doubt()
            estimates = estimates_at(search, self._maximum) if may_lead_higher else None
            if (higher := search.higher_point(search.record)) is None:
                if estimates is not None:
                    self._estimates = estimates
                return
            search.climb(higher)
        raise AccuracyError(NOT_CONVERGED)

    def _is_in_doubt(self) -> bool:
        """Tell whether a positive parameter may be near 0, where another maximum can lie."""
        is_positive = [not axis.unit for axis in self._surface.axes]
        return bool((inverse(self._maximum.curvature).diagonal()[is_positive] > _DOUBTFUL**2).any())

    def _refuse_if_higher(self, record: Record) -> None:
        """A fit never moves, so that its answers do not depend on the order of the questions."""
        if (point := self._search.higher_point(record, _HIGHER)) is not None:
            values = ", ".join(f"{k} = {x:.6g}" for k, x in self._surface.values(point).items())
            raise AccuracyError(
                f"the search has missed a higher maximum: fit again from the first values {values}"
            )

    @cached_property
    def _estimates(self) -> list[Estimate]:
        estimates = estimates_at(self._search, self._maximum)
        self._refuse_if_higher(self._search.record)
        return estimates

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A table of parameter, estimate, low, high and failed_checks.

        The 95% profile intervals may be open. If the last column names a test, they are those of a
        wrong model.
        """
        rows = [(each.name, *map(float, each[1:4])) for each in self._estimates]
        table = pd.DataFrame(rows, columns=["parameter", "estimate", "low", "high"])
        return table.assign(failed_checks=", ".join(self._failed_checks))

    @property
    def _failed_checks(self) -> list[str]:
        return [check.test for check in self._checks if check.p < LEVEL]

    @property
    def notes(self) -> list[str]:
        """A sentence for each parameter that the data do not bound, and on doubts of the search."""
        unbounded = wording.open_notes(self._estimates, self._settings.bounds, self._surface.dates)
        return [*unbounded, *wording.search_notes(self._search)]

    @cached_property
    def exponent(self) -> Exponent:
        """The exponent gamma of the variance from a low start, with low and high of its 95%."""
        if obstacle := exponent_obstacle(self._surface, self._maximum):
            raise ValueError(f"exponent {obstacle}")
        with when_slow("exponent"):
            found = fitted_exponent(self._surface, record := Record(self._surface), self._maximum)
        self._refuse_if_higher(record)
        return found

    def posterior(
        self, draws: int = 2000, seed: Seed = 1, priors: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Draw from the posterior, and warn if the draws have not converged.

        Parameters
        ----------
        draws, seed
            How many, and the seed.
        priors
            For any free parameter, a SciPy distribution that replaces its default.

        Returns
        -------
        pandas.DataFrame
            A column for each free parameter. `attrs` has `converged`, `r_hat` and
            `effective_draws`.
        """
        draws = checks.whole("draws", draws, 1, 10**7)
        given, whole = checks.by_name("priors", priors), whole_seed(seed)
        table = sample_posterior(self._search, record := Record(self._surface), draws, whole, given)
        self._refuse_if_higher(record)
        return table

    @cached_property
    def _default_posterior(self) -> pd.DataFrame:
        return self.posterior()

    @cached_property
    def _quantiles(self) -> tuple[Any, Floats]:
        rows, low, high = self._observation.quantiles(self._best)
        # A count covers a range of quantiles; a fixed stream picks one, so that they are uniform.
        picked = low + (high - low) * np.random.default_rng(0).random(rows.size)
        return rows, np.clip(picked, _EXTREME, 1 - _EXTREME)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A table of run, t, X or y, and the quantile and residual of its one-step prediction.

        Under the model the quantiles are uniform, and the residuals independent standard normals.
        """
        data, (rows, quantile) = self._data, self._quantiles
        seen = {
            "run": data.run[rows],
            "t": data.t[rows],
            "y" if data.kind == PATH else "X": data.values[rows],
        }
        return pd.DataFrame(seen | {"quantile": quantile, "residual": ndtri(quantile)})

    @cached_property
    def _checks(self) -> list[Check]:
        with when_slow("check"):
            rows, quantile = self._quantiles
            return run_checks(self._surface, self._maximum, rows, ndtri(quantile), self.origin)

    @property
    def checks(self) -> pd.DataFrame:
        """A table of each test that applies to this fit, and its p, which fails below 0.01."""
        return pd.DataFrame([check[:2] for check in self._checks], columns=["test", "p"])

    @property
    def problems(self) -> list[str]:
        """A sentence for each test that the model fails, with the next step; none if it fits.

        Where that step is a change point, a second line has the call that fits it.
        """
        return wording.problems(self._checks, ChangePoint.python)

    @cached_property
    def states(self) -> pd.DataFrame:
        """A table of run, t, observed, and mean, low and high (95%) of x or y given all rows."""
        bands = self._observation.states(self._best)
        return _banded(self._data.run, self._data.t, bands).assign(observed=self._data.observed)

    def forecast(self, times: ArrayLike, posterior: pd.DataFrame | None = None) -> pd.DataFrame:
        """Forecast x, or y.

        Parameters
        ----------
        times
            Rising times from the last row on.
        posterior
            Draws of the free parameters, whose uncertainty the forecast carries. By default they
            are those of `posterior()`.

        Returns
        -------
        pandas.DataFrame
            Columns run, t and mean, and the low and high end of the central 95%.
        """
        data, t = self._data, np.atleast_1d(checks.finite_array("times", times))
        if t.ndim != 1 or not t.size or (np.diff(t) <= 0).any() or t[0] < data.t.max():
            raise ValueError(f"times must rise from the series' last, t = {data.t.max():g}")
        free, draws = (
            self._settings.free,
            self._default_posterior if posterior is None else posterior,
        )
        if not isinstance(draws, pd.DataFrame) or draws.empty or set(draws) != set(free):
            raise ValueError(f"posterior must be a table of draws of {', '.join(free)}")
        wanted = np.clip(4 * _FORECAST_DRAWS[1] / data.last.size, *_FORECAST_DRAWS)
        some = draws.iloc[:: math.ceil(len(draws) / wanted)][free].to_numpy().tolist()
        drawn = [self._settings.hypothesis(dict(zip(free, row, strict=True))) for row in some]
        bands = forecast_bands(self._surface.observation, drawn, t)
        runs = data.run[data.last].repeat(t.size)
        return _banded(runs, np.tile(t, data.last.size), bands.reshape(-1, 3))

    def summary(self) -> str:
        """Return the estimates, their intervals, what was assumed and the check, in words."""
        return self._summary(ChangePoint.python)

    def _summary(self, spell: Callable[[ChangePoint], str]) -> str:
        rows, estimates = self._data.t.size, self._estimates
        lines = [f"{rows} rows, log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}"]
        lines += wording.estimate_lines(estimates, self._surface.dates, self.origin)
        lines += self.notes
        if not exponent_obstacle(self._surface, self._maximum):
            lines += wording.exponent_lines(self.exponent, self._estimates)
        passed = "The residuals look normal and independent."
        if "shape" not in set(self.checks["test"]):
            passed = "The rows are too few to check the model."
        problems = wording.problems(self._checks, spell) or [passed]
        lines += [wording.start_line(self._settings), *problems, *self._reading]
        return "\n".join(lines)

    def plot(self, posterior: pd.DataFrame | None = None) -> "Figure":
        """Draw the data with the state and a forecast, the posterior, and the residuals."""
        from nvmwf.fitting.picture import draw_alone  # Matplotlib is slow to import

        columns = fit_tables(self, self._default_posterior if posterior is None else posterior)
        notes = [*self.notes, *wording.problems(self._checks)]
        described = {"origin": self.origin, "notes": notes, "times": self._times}
        return draw_alone(columns, self.model.agents, described)

    @property
    def _times(self) -> dict[str, list[list[float]]]:
        """For each parameter that is a time, some rising values and the t that they stand for."""
        dates, found = self._surface.dates, {}
        for axis in (axis for axis in self._surface.axes if axis.name in dates.times):
            values = np.linspace(*axis.searched, _CALENDAR_POINTS)
            times = dates.time_of(axis.name, values)
            found[axis.name] = [each[np.isfinite(times)].tolist() for each in (values, times)]
        return found

    def __repr__(self) -> str:
        return f"<Fit: {self.model}, log-likelihood {self.log_likelihood:.6g}>"


def priors_between(fit: Fit, ranges: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """Return the priors of a study, which gives the central 95% of each."""
    axes = {axis.name: axis for axis in fit._surface.axes}
    return {name: prior_between(low, high, axes[name]) for name, (low, high) in ranges.items()}


def study_summary(fit: Fit, name: str, reading: Mapping[str, Any]) -> str:
    """Return the summary, in which a change point to try is one more entry under `fits`."""

    def entry(other: ChangePoint) -> str:
        keys = {key: x for key, x in reading.items() if x not in (None, [], {})}
        keys["model"] = {"up": other.model.up, "down": other.model.down}
        keys |= {"parameters": other.model.parameters, **other.options}
        plain = json.loads(json.dumps({f"{name}-change": keys}))
        style: Any = {"default_flow_style": True, "width": math.inf, "allow_unicode": True}
        return str(yaml.safe_dump(plain, sort_keys=False, **style).strip()[1:-1])

    return fit._summary(entry)


def fit_tables(
    fit: Fit, posterior: pd.DataFrame, horizon: float | None = None
) -> dict[str, Columns]:
    """Return what the figure shows, with a forecast for `horizon` or a quarter of the series."""
    parameters, states, t = fit.parameters, fit.states, fit.states["t"]
    ahead = np.linspace(0, 1, _FORECAST_TIMES) ** 2 * (horizon or (t.max() - t.min()) / 4)
    try:
        states = pd.concat([states, fit.forecast(t.max() + ahead, posterior)], ignore_index=True)
    except (ValueError, AccuracyError) as error:
        # A trend may turn a rate negative after the last row, which is no fault of the fit.
        warnings.warn(f"there is no forecast, since {error}", stacklevel=3)
    tables = {
        "fits": parameters,
        "states": states,
        "posterior": posterior,
        "residuals": fit.residuals,
    }
    return {name: {str(c): table[c].to_numpy() for c in table} for name, table in tables.items()}


def fit_metadata(fit: Fit) -> dict[str, Any]:
    """Return what a stored fit says of itself."""
    model, settings = fit.model, fit._settings
    values: dict[str, Any] = {"agents": model.agents, **model.parameters}
    values |= {"overdispersion": fit.overdispersion}
    values |= {name: getattr(fit, name) for name in OBSERVING[settings.kind]}
    metadata = {
        "parameters": values,
        "free": settings.free,
        "method": "maximum likelihood",
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "series": fit._data.digest,
        "origin": fit.origin,
        "notes": [*fit.notes, *wording.problems(fit._checks)],
        "checks": {check.test: float(check.p) for check in fit._checks},
        "failed_checks": fit._failed_checks,
        "times": fit._times,
    }
    if isinstance(model, RateModel):
        metadata["model"] = {"up": model.up, "down": model.down}
    if dates := fit._surface.dates.names:
        metadata["dates"] = dates
    if not exponent_obstacle(fit._surface, fit._maximum):
        metadata["exponent"] = fit.exponent._asdict()
    return metadata


def _banded(run: object, t: Floats, bands: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        {"run": run, "t": t, "mean": bands[:, 0], "low": bands[:, 1], "high": bands[:, 2]}
    )


def compare_fits(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same rows by Akaike's information criterion.

    Parameters
    ----------
    fits
        The fits by name.

    Returns
    -------
    pandas.DataFrame
        Columns name, log_likelihood, free, aic and delta_aic, with the best fit first. `free`
        counts the free parameters. A `delta_aic` under 2 is a draw, and one over 10 decisive.

    Examples
    --------
    >>> truth = nvmwf.VoterModel(100, epsilon1=2, epsilon2=5)
    >>> times = np.arange(200) / 20
    >>> series = nvmwf.simulate(truth, 30, times, 1, method="gillespie", seed=1)
    >>> fits = {"free": nvmwf.fit_model(series, 100), "slow": nvmwf.fit_model(series, 100, h=0.3)}
    >>> nvmwf.compare_fits(fits)["name"].tolist()
    ['free', 'slow']
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(x, Fit) for x in fits.values())
    ):
        raise ValueError("fits must map names to results of fit_model, as {'neutral': fit, ...}")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit._data.digest != reference._data.digest:
            rows = (f"{each._data.t.size} rows of {each._data.kind}" for each in (reference, fit))
            raise ValueError(
                f"fits: {first} and {name} are of different series ({' and '.join(rows)}), so "
                "they cannot be compared: fit the same rows, observed in the same way"
            )
    scores = {name: (fit.log_likelihood, len(fit._settings.free)) for name, fit in fits.items()}
    return pd.DataFrame(ranked_by_aic(scores))


def first_search(data: Data, settings: FitSettings) -> Search:
    """Return the local searches from the start that was given, or from one that the data allow."""
    if not settings.chooses_start:
        return Search(Surface(data, settings))
    uniform = settings._replace(base=settings.base._replace(start=UNIFORM))
    try:
        search = Search(Surface(data, settings))
    except (AccuracyError, ValueError):  # as when there is no single stationary law
        search = None
    if not (search and _is_allowed(search, uniform)):
        search = Search(Surface(data, uniform))
    has_replicates = data.first.sum() >= FEWEST_RUNS
    if has_replicates and gain_of_common_start(search.surface, search.best) > _REJECTED:
        return Search(Surface(data, settings._replace(free=[*settings.free, "start"])))
    return search


def _is_allowed(stationary: Search, uniform: FitSettings) -> bool:
    surface, best = copy.copy(stationary.surface), stationary.best
    surface.settings = uniform
    first = [best.point, *map(surface.point, guesses(uniform, surface.data))]
    starts = ranked(surface, first, _FORBIDDEN)[: 1 + uniform.is_typed]
    found = (maximize(surface, start, surface.region, _COARSE) for start in starts)
    other = max(found, key=lambda each: each.value, default=best)
    if other.value > best.value + _REJECTED:
        return False
    least = other.value - _FORBIDDEN
    return bool(stationary.surface(other.point, least).sum() > least)
