"""The public samplers, which check their arguments and return tables."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from nvmwf.core.exact.api import moments_table
from nvmwf.core.exact.cut_ends import warn_of_cut_ends
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.core.models.base import Model, Start
from nvmwf.core.simulation.choice import DEFAULT_MAX_HOURS, MAX_RUNS, check_duration, resolve
from nvmwf.core.simulation.request import Parameters, Request
from nvmwf.core.simulation.sampler import sample
from nvmwf.core.simulation.streams import Seed, whole_seed
from nvmwf.core.support import checks

_MAX_ROWS = 200_000_000  # some 6 GB


def simulate(
    model: Model,
    start: Start,
    times: ArrayLike,
    runs: int = 1000,
    *,
    method: str = "auto",
    seed: Seed = None,
    alpha: float | None = None,
    observable: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_hours: float = DEFAULT_MAX_HOURS,
    progress: bool = False,
) -> pd.DataFrame:
    """Sample trajectories.

    Parameters
    ----------
    model, start
        The model, and X at t = 0, or "stationary" to draw it from the stationary law.
    times
        Increasing times at which each run is observed.
    runs
        The number of runs. Raising it keeps the earlier runs.
    method
        "auto", "transition", "coalescent", "gillespie", "graded" or "downscale".
    seed
        A whole number, or a NumPy generator to draw one from. None takes a fresh one.
    alpha, observable
        What you will study: y, or a formula. A graded lattice is checked for it as well as for x,
        and it keys the random stream like every other parameter of a set.
    tolerance
        The relative error allowed to a graded lattice in the variance; the mean gets a tenth.
        Steps through rates that depend on t hold it in both.
    max_hours
        Longer requests are refused with an estimate. Raise it to insist.
    progress
        Show a progress bar.

    Returns
    -------
    pandas.DataFrame
        Columns run, t, X, N. Its `attrs` hold the method, the seed and the model's parameters,
        and for "transition" the source: "full chain", which is exact, "graded lattice" or
        "time steps". If the rates depend on t they also hold the tolerance, which is 0 for
        exact runs.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> paths = nvmwf.simulate(model, 10, [0.01, 0.1], 2, method="gillespie", seed=1)
    >>> paths
       run     t    X     N
    0    0  0.01   33  1000
    1    0  0.10  426  1000
    2    1  0.01   31  1000
    3    1  0.10  256  1000
    """
    request = Request.checked(model, start, times, alpha, tolerance, observable)
    paths = sample_table(request, runs, method, seed, max_hours, progress)
    warn_of_cut_ends(model, request.start, request.times)
    return paths


def sample_table(
    request: Request, runs: int, method: str, seed: Seed, max_hours: float, progress: bool
) -> pd.DataFrame:
    """Check the remaining arguments of a public sampler, and return all its runs in one table."""
    runs = checks.whole("runs", runs, 1, MAX_RUNS)
    if runs * request.times.size > _MAX_ROWS:
        raise ValueError(
            f"runs x times exceeds {_MAX_ROWS:.0e} rows: lower either, or use a study file"
        )
    (request, chosen), seed = resolve(request, method), whole_seed(seed)
    check_duration(chosen, runs, max_hours)
    with tqdm(total=runs, disable=not progress, desc=chosen.name, unit="run") as bar:
        report = (lambda done: bar.update(int(done) - bar.n)) if progress else None
        chunks = list(sample(request, chosen.name, seed, range(runs), report))
    columns = {name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in [*chunks[0]]}
    table = pd.DataFrame(columns, copy=False)
    parameters = Parameters(request.model, request.start)
    table.attrs.update(method=chosen.name, seed=seed, parameters=parameters)
    table.attrs.update(chosen.metadata)
    if request.model.depends_on_time:
        table.attrs["tolerance"] = request.tolerance
    return table


def expected_moments(
    model: Model,
    start: Start,
    times: ArrayLike,
    *,
    method: str,
    alpha: float | None = None,
    observable: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> pd.DataFrame:
    """Return the moments that a sampler would give with infinitely many runs.

    Parameters
    ----------
    model
        Any model.
    start
        X at t = 0, or "stationary" to draw it from the stationary law.
    times
        Rising times at which each run is observed.
    method, tolerance
        As for `simulate`.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns t, mean and variance.

    Examples
    --------
    >>> model = nvmwf.VoterModel(100_000, epsilon1=3, epsilon2=4)
    >>> biased = nvmwf.expected_moments(model, 10, [0.01], method="downscale")
    >>> exact = nvmwf.exact_moments(model, 10, [0.01])
    >>> print((biased["variance"] / exact["variance"]).round(2).item())
    1.07
    """
    request = Request.checked(model, start, times, alpha, tolerance, observable)
    request, chosen = resolve(request, method)
    solution = chosen.expected_moments()
    warn_of_cut_ends(model, request.start, request.times)
    return moments_table(request.times, solution, method=chosen.name)
