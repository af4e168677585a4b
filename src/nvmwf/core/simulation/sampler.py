"""Choose a method for a request, and draw its runs, a bounded chunk at a time."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from nvmwf.core.exact.clock import clock_of
from nvmwf.core.exact.solution import moments_table, warn_of_cut_ends
from nvmwf.core.lattices import DEFAULT_TOLERANCE, OPEN
from nvmwf.core.models.base import Model, Start
from nvmwf.core.simulation import (  # noqa: F401 (importing a method registers it)
    coalescent,
    downscale,
    gillespie,
    transition,
)
from nvmwf.core.simulation.method import REGISTERED, Drawn, Method, Report
from nvmwf.core.simulation.request import Parameters, Request, Seed, stream_key, whole_seed
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Columns, Frame, Ints, as_frame
from nvmwf.core.support.progress import when_slow

_MAX_ROWS = 200_000_000  # some 6 GB

METHODS = {kind.name: kind for kind in REGISTERED}
METHOD_NAMES = ("auto", *sorted(METHODS))
MAX_RUNS = 10**7
DEFAULT_MAX_HOURS = 1.0
# `auto` compares at a fixed size, so that raising `runs` cannot change the earlier runs.
_NOMINAL_RUNS = 1000
ROWS_A_JOB = 10**7  # so long paths are drawn, and compared, a few at a time
# A tolerance is accepted only if it makes the runs so many times faster, and saves so many seconds.
_MUCH_FASTER, _WORTH_SAVING = 8.0, 1.0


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
) -> Frame:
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
) -> Frame:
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
    attrs = {"method": chosen.name, "seed": seed, **chosen.metadata}
    attrs |= {"tolerance": request.tolerance} if request.model.depends_on_time else {}
    return as_frame(columns, parameters=Parameters(request.model, request.start), **attrs)


def expected_moments(
    model: Model,
    start: Start,
    times: ArrayLike,
    *,
    method: str,
    alpha: float | None = None,
    observable: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Frame:
    """Return the moments that a sampler would give with infinitely many runs.

    Parameters
    ----------
    model, start, alpha, observable
        As for `exact_moments`.
    times
        Rising times at which each run is observed.
    method, tolerance
        As for `simulate`.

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


def resolve(request: Request, name: str) -> tuple[Request, Method]:
    """Return the request with a tolerance of 0 unless it needs one, and the method to use."""
    if name not in METHOD_NAMES:
        raise ValueError(f"method must be one of {', '.join(METHOD_NAMES)}, not {name!r}")
    if name == "auto":
        method = _automatic(request)
    else:
        named = METHODS[name].of(request)
        if refusal := named.refusal():
            other = _automatic(request).name
            raise ValueError(f"method {name} {refusal}: set method to auto, or use method {other}")
        method = _fastest(named.variants())
    return replace(request, tolerance=method.request.tolerance), method


def check_duration(method: Method, runs: int, max_hours: float) -> None:
    """Refuse runs that are expected to take longer than `max_hours` on one core."""
    if not isinstance(max_hours, numbers.Real) or not max_hours > 0:
        raise ValueError(f"max_hours must be above 0, not {max_hours!r}")
    needed = method.estimated_seconds(runs)
    if needed <= 3600 * max_hours:
        return
    tolerance = method.request.tolerance or DEFAULT_TOLERANCE
    best = _automatic(replace(method.request, tolerance=tolerance))
    remedy = "lower runs or the last time"
    if best.name != method.name:
        remedy = f"use method {best.name} (about {_spell(best.estimated_seconds(runs))})"
    raise ValueError(
        f"method {method.name} would take about {_spell(needed)} of CPU time for {runs} runs: "
        f"{remedy}, or insist by raising max_hours to {math.ceil(needed / 3600):g}"
    )


def _automatic(request: Request) -> Method:
    methods = [kind.of(request) for kind in METHODS.values()]
    usable = [method for method in methods if method.suits_auto() and not method.refusal()]
    if not usable:
        raise ValueError(
            f"agents: beyond {request.model.most_states():.0e} states a sampler takes a lattice, "
            f"which {gillespie.Graded.of(request).refusal()}: lower agents, or the drift"
        )
    return _fastest([variant for method in usable for variant in method.variants()])


def _fastest(methods: list[Method]) -> Method:
    """Return the fastest exact method, unless one that needs a tolerance is much faster."""
    if len(methods) == 1:
        return methods[0]
    runs = max(min(_NOMINAL_RUNS, ROWS_A_JOB // methods[0].request.times.size), 1)

    def seconds_with_penalty(method: Method) -> float:
        seconds = method.estimated_seconds(runs)
        return seconds if method.is_exact else max(_MUCH_FASTER * seconds, seconds + _WORTH_SAVING)

    return min(methods, key=seconds_with_penalty)


def _spell(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"


def sample(
    request: Request, name: str, seed: int, runs: range, report: Report | None = None
) -> Iterator[Columns]:
    """Yield paths (run, t, X, N) or, given thresholds, passages (run, time, X, censored).

    `name` is the method's. `report` hears how many runs are done. Without it, a bar shows that
    once it takes a while.
    """
    method = METHODS[name].of(request)
    key = stream_key(
        seed, request.model.identity(), request.start, request.observable.key, request.thresholds
    )
    columns = _paths if request.thresholds == OPEN else _passages
    with when_slow(name, len(runs)) as bar:
        report = report or (lambda done: bar.update(done - bar.n))
        for done in range(0, len(runs), method.runs_at_a_time):
            chunk = runs[done : done + method.runs_at_a_time]
            drawn = method.draw(key, chunk, _offset(report, done))
            yield columns(request, np.arange(chunk.start, chunk.stop), drawn)


def _paths(request: Request, runs: Ints, drawn: Drawn) -> Columns:
    run, t = runs.repeat(request.times.size), np.tile(request.times, runs.size)
    return {"run": run, "t": t, "X": drawn.X.ravel(), "N": drawn.N.ravel()}


def _passages(request: Request, runs: Ints, drawn: Drawn) -> Columns:
    horizon, last_state, last_event = float(request.times[-1]), drawn.X[:, -1], drawn.last_event
    assert last_event is not None
    if request.on_clock is not request and request.on_clock.times[-1]:
        clock = clock_of(request.model)
        assert clock is not None
        last_event = clock.times_of(last_event, horizon)
    censored = ~np.isin(last_state, [end for end in request.thresholds if end is not None])
    time = np.where(censored, horizon, last_event)
    return {"run": runs, "time": time, "X": last_state, "censored": censored}


def _offset(report: Report, done: int) -> Report:
    return lambda more: report(done + more)
