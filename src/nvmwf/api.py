"""The public functions that check their arguments and speak pandas."""

import secrets
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from nvmwf import checks
from nvmwf.arrays import Floats
from nvmwf.exponents import ExponentFit, RunningFit
from nvmwf.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.lattices.table import MAX_SPAN, checked_thresholds, full_lattice
from nvmwf.model import Model, VoterModel, checked_start
from nvmwf.moments import RunningMoments
from nvmwf.observable import checked_alpha, observe
from nvmwf.simulation import methods
from nvmwf.simulation.request import Request
from nvmwf.simulation.sampler import method_lattice, sample
from nvmwf.theory import master
from nvmwf.theory.approximation import mean_and_variance
from nvmwf.theory.exact import solve_moments
from nvmwf.theory.passage import FirstPassage
from nvmwf.theory.power_law import PowerLaw

_MAX_ROWS = 200_000_000
_MAX_PROBABILITIES = 1_000_000_000
_FIT_BLOCK = 1000

Seed = int | np.random.Generator | None


def simulate(
    model: Model,
    start: int,
    times: ArrayLike,
    runs: int = 1000,
    *,
    method: str = "auto",
    seed: Seed = None,
    alpha: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_hours: float = methods.DEFAULT_MAX_HOURS,
    progress: bool = False,
) -> pd.DataFrame:
    """Sample trajectories.

    Parameters
    ----------
    model, start
        The model, and X at t = 0.
    times
        Increasing times at which each run is observed.
    runs
        The number of runs. Raising it keeps the earlier runs.
    method
        "auto", "gillespie", "downscale", "graded" or "coalescent".
    seed
        A whole number, or a NumPy generator to draw one from. None takes a fresh one.
    alpha
        The observable you will study. "graded" is checked for it as well as for x,
        and it keys the random stream like every other parameter of a set.
    tolerance
        The relative error allowed to "graded" in the variance; the mean gets a tenth.
    max_hours
        Longer requests are refused with an estimate. Raise it to insist.
    progress
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        Columns run, t, X, N. Its `attrs` hold the method and seed that were used.
    """
    request = Request.checked(model, start, times, alpha, tolerance)
    return _sample(request, runs, method, seed, max_hours, progress)


def sample_passages(
    model: Model,
    start: int,
    lower: int | None = None,
    upper: int | None = None,
    *,
    horizon: float,
    runs: int = 1000,
    method: str = "auto",
    seed: Seed = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_hours: float = methods.DEFAULT_MAX_HOURS,
    progress: bool = False,
) -> pd.DataFrame:
    """Sample the time until X first reaches `lower` or `upper`; options as in `simulate`.

    Returns
    -------
    pandas.DataFrame
        Columns run, time, X, censored. A run that has not arrived by `horizon` is
        censored: its time is the horizon and X is where it then stood.
    """
    request = Request.checked(model, start, checks.positive("horizon", horizon), None, tolerance)
    thresholds = checked_thresholds(model.agents, request.start, lower, upper)
    return _sample(replace(request, thresholds=thresholds), runs, method, seed, max_hours, progress)


def _sample(
    request: Request, runs: int, method: str, seed: Seed, max_hours: float, progress: bool
) -> pd.DataFrame:
    runs = checks.whole("runs", runs, 1, methods.MAX_RUNS)
    if runs * request.times.size > _MAX_ROWS:
        raise ValueError(
            f"runs x times exceeds {_MAX_ROWS:.0e} rows: lower either, or use a study file"
        )
    method, seed = methods.resolve(request, method), _whole_seed(seed)
    methods.check_duration(request, method, runs, max_hours)
    with tqdm(total=runs, disable=not progress, desc=method, unit="run") as bar:
        report = (lambda done: bar.update(int(done) - bar.n)) if progress else None
        chunks = list(sample(request, method, seed, range(runs), report))
    columns = {name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in [*chunks[0]]}
    table = pd.DataFrame(columns, copy=False)
    table.attrs.update(method=method, seed=seed)
    return table


def _whole_seed(seed: Seed) -> int:
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return checks.whole("seed", seed, 0, methods.MAX_SEED)


def sample_moments(paths: pd.DataFrame, *, alpha: float | None = None) -> pd.DataFrame:
    """Return t, runs, mean, mean_se, variance and variance_se of y, or of x, over the runs."""
    times, values = _grid(paths, alpha)
    running = RunningMoments()
    running.add(values)
    return pd.DataFrame({"t": times, **running.columns()})


def fit_exponent(
    paths: pd.DataFrame, window: tuple[float, float], *, alpha: float | None = None, seed: Seed = 0
) -> ExponentFit:
    """Fit variance ~ t^gamma over `window`, with a 99% interval from resampling the runs."""
    times, values = _grid(paths, alpha)
    first, last = checks.positive("window", window[0]), checks.positive("window", window[1])
    inside = (times >= first) & (times <= last)
    if inside.sum() < 2:
        raise ValueError(f"window {window} holds fewer than two observed times: widen it")
    running = RunningFit(times[inside], np.random.default_rng(_whole_seed(seed)))
    for row in range(0, len(values), _FIT_BLOCK):
        running.add(values[row : row + _FIT_BLOCK, inside])
    if (fit := running.result()) is None:
        raise ValueError("paths: the runs are too few or too alike to resample; simulate more")
    return fit


def _grid(paths: pd.DataFrame, alpha: float | None) -> tuple[Floats, Floats]:
    """Return the times, and the observable with a row for each run."""
    if not isinstance(paths, pd.DataFrame) or not {"run", "t", "X", "N"} <= set(paths.columns):
        raise ValueError("paths must be a table with the columns run, t, X, N, as from simulate")
    run, t, count, agents = (checks.finite_array("paths", paths[c]) for c in ("run", "t", "X", "N"))
    (labels, row), (times, column) = (np.unique(key, return_inverse=True) for key in (run, t))
    if labels.size < 2:
        raise ValueError("paths must hold at least 2 runs to have a variance")
    cell = row * times.size + column
    if len(paths) != labels.size * times.size or np.bincount(cell).max() > 1:
        raise ValueError("paths must hold each run once at each time: renumber or complete them")
    if ((count < 0) | (count > agents) | (agents < 1)).any():
        raise ValueError("paths must have 0 <= X <= N and N >= 1 in every row")
    values = np.empty((labels.size, times.size))
    values[row, column] = observe(count, agents, checked_alpha(alpha, int(agents.max())))
    return times, values


def approximate_moments(
    model: VoterModel, start: int, times: ArrayLike, *, alpha: float | None = None
) -> pd.DataFrame:
    """Return t, mean and variance by Eq. (14) for y, or by Eq. (25) for x.

    A moment that does not exist is infinite. A set that the paper's approximation does
    not cover raises ValueError.
    """
    t = checks.times(times)
    mean, variance = mean_and_variance(PowerLaw.of(model, start, alpha), t)
    return pd.DataFrame({"t": t, "mean": mean, "variance": variance})


def exact_moments(
    model: Model, start: int, times: ArrayLike, *, alpha: float | None = None
) -> pd.DataFrame:
    """Return t, mean and variance of y, or of x, from the master equation.

    `attrs["error"]` is the estimated relative error. `attrs["source"]` is "full chain"
    up to N = 1e7 and "graded lattice" beyond.
    """
    start, t = checked_start(model, start), checks.times(times)
    solution, source = solve_moments(model, start, t, checked_alpha(alpha, model.agents))
    return _moments_table(t, solution, source=source)


def expected_moments(
    model: Model,
    start: int,
    times: ArrayLike,
    *,
    method: str,
    alpha: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> pd.DataFrame:
    """Return the t, mean and variance that `method` would give with infinitely many runs."""
    request = Request.checked(model, start, times, alpha, tolerance)
    method = methods.resolve(request, method)
    if method in ("gillespie", "coalescent"):
        solution, _ = solve_moments(model, request.start, request.times, request.alpha)
    else:
        lattice = method_lattice(request, method)
        solution = master.moments(lattice, lattice.values(request.alpha), request.times)
    return _moments_table(request.times, solution, method=method)


def _moments_table(times: Floats, solution: master.Solution, **notes: str) -> pd.DataFrame:
    table = pd.DataFrame({"t": times, "mean": solution.mean, "variance": solution.variance})
    table.attrs.update(notes, error=solution.error)
    return table


def exact_distribution(model: Model, start: int, times: ArrayLike) -> Floats:
    """Return P(X = 0..N), a row for each time, to about 1e-10 in total. N is at most 1e7."""
    start, t = checked_start(model, start), checks.times(times)
    if model.agents > MAX_SPAN:
        raise ValueError(f"agents must be at most {MAX_SPAN:.0e} here: use exact_moments")
    if t.size * (model.agents + 1) > _MAX_PROBABILITIES:
        raise ValueError(f"times x N exceeds {_MAX_PROBABILITIES:.0e} numbers: ask for fewer times")
    order = np.argsort(t)
    result = np.empty((t.size, model.agents + 1))
    marched = master.distributions(full_lattice(model, start), t[order])
    for row, (probabilities, _) in zip(order, marched, strict=True):
        result[row] = probabilities
    return result


def first_passage(
    model: Model, start: int, lower: int | None = None, upper: int | None = None
) -> FirstPassage:
    """Return the exact law of the time until X first reaches `lower` or `upper`."""
    start = checked_start(model, start)
    return FirstPassage(model, start, checked_thresholds(model.agents, start, lower, upper))
