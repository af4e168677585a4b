"""Rates that depend on t, against SciPy's LSODA, rebop and the constant model."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import rebop
from scipy.integrate import odeint

from benchmarks.measure import best_of, duration, table
from nvmwf import RateModel, exact_moments, simulate
from nvmwf.core.exact import clock, pieces

AGENTS, RUNS, POINTS, HORIZON = 1000, 1000, 100, 3
_PEER_RUNS = 100
_PERIODIC = RateModel(AGENTS, "(N-X)*(2+sin(2*pi*t)+X)", "X*(2-sin(2*pi*t)+N-X)")


def _forget() -> None:
    """A repeat must not be quicker than a first call."""
    clock._on_own_clock.cache_clear()
    clock.clock_of.cache_clear()
    pieces._probed_pieces.cache_clear()


def _runs(model: RateModel, last: float = HORIZON) -> None:
    _forget()
    points = round(POINTS * last / HORIZON)
    simulate(model, model.agents // 2, np.linspace(0, last, points + 1)[1:], RUNS, seed=1)


def _peer() -> None:
    system = rebop.Gillespie()
    for source, target in ("AB", "BA"):
        system.add_reaction(2.0, [source], [target])
        system.add_reaction(1.0, [source, target], [target, target])
    for run in range(_PEER_RUNS):
        system.run({"A": AGENTS // 2, "B": AGENTS // 2}, HORIZON, POINTS, rng=run)


def against_constant_rates() -> str:
    _runs(_PERIODIC)
    peer, short, long = best_of(
        partial(_peer),
        partial(_runs, _PERIODIC),
        partial(_runs, _PERIODIC, 10 * HORIZON),
        repeats=5,
    )
    peer *= RUNS / _PEER_RUNS
    rows = [
        ["Periodic, 3 periods", duration(short), f"rebop takes {peer / short:.0f} times as long"],
        ["The same for 30 periods", duration(long), f"{long / short:.1f} times that for 3"],
    ]
    for agents in (AGENTS, 10**9):
        constant, scaled = (
            partial(_runs, RateModel(agents, f"{factor}(N-X)*(2+X)", f"{factor}X*(2+N-X)"))
            for factor in ("", "0.5/sqrt(t)*")
        )
        plain, with_factor = best_of(constant, scaled, repeats=9)
        name = f"Shared factor 0.5 / sqrt(t), N = {agents:.0e}".replace("+0", "")
        ratio = f"{with_factor / plain:.2f} times the constant model's"
        rows.append([name, duration(with_factor), ratio])
    return table(["1000 runs", "time", "ratio"], rows)


class _Kind(NamedTuple):
    """Both rates as they are typed, and as a function of X, N and t for the peer."""

    name: str
    up: str
    down: str
    rates: Callable[[Any, int, float], tuple[Any, Any]]


def _seasons(count: Any, agents: int, t: float) -> tuple[Any, Any]:
    swing, others = np.sin(2 * np.pi * t), agents - count
    return others * (2 + swing + count), count * (2 - swing + others)


def _epidemic(count: Any, agents: int, t: float) -> tuple[Any, Any]:
    contact = 2 * (1 + 0.3 * np.cos(2 * np.pi * t / 10))
    return (agents - count) * (contact / agents * count + 0.01), count


def _capacity(count: Any, agents: int, t: float) -> tuple[Any, Any]:
    return 2 * count * np.maximum(0, 1 - count / (agents * (0.6 + 0.3 * np.sin(t)))), count / 2


def _metropolis(count: Any, agents: int, t: float) -> tuple[Any, Any]:
    odds = np.exp(6 / agents * count + (1.5 * np.sin(t / 3) - 3))
    return (agents - count) * np.minimum(1, odds), count * np.minimum(1, 1 / odds)


_GAIN = "3*(2*x-1+0.5*sin(t/3))"
_SEASONS = _Kind("Periodic", _PERIODIC.up, _PERIODIC.down, _seasons)
_PROBLEMS = [  # with N and the last time
    (_SEASONS, 100, 1),
    (_SEASONS, 1000, 10),
    (_SEASONS, 10_000, 1),
    (_Kind("Epidemic", "2*(1+0.3*cos(2*pi*t/10))*X*(1-x)+0.01*(N-X)", "X", _epidemic), 1000, 100),
    (_Kind("Capacity", "2*X*max(0,1-X/(N*(0.6+0.3*sin(t))))", "0.5*X", _capacity), 300, 20),
    (
        _Kind("Metropolis", f"(N-X)*min(1,exp({_GAIN}))", f"X*min(1,exp(-{_GAIN}))", _metropolis),
        1000,
        20,
    ),
]
_TIGHTEST = 1e-12  # LSODA's tolerance for the reference


def _ours(kind: _Kind, agents: int, last: float) -> Any:
    _forget()
    found = exact_moments(RateModel(agents, kind.up, kind.down), agents // 2, [last])
    return found[["mean", "variance"]].to_numpy()[0]


def _lsoda(kind: _Kind, agents: int, last: float, tolerance: float) -> Any:
    """`odeint` calls the same code as `solve_ivp`, with less Python between the steps."""
    count = np.arange(agents + 1.0)

    def change(p: Any, t: float) -> Any:
        up, down = (rate * p for rate in kind.rates(count, agents, t))
        result = -up - down
        result[1:] += up[:-1]
        result[:-1] += down[1:]
        return result

    def bands(_: Any, t: float) -> Any:
        up, down = kind.rates(count, agents, t)
        return np.array([down, -up - down, up])

    options = {"ml": 1, "mu": 1, "rtol": tolerance, "atol": 1e-4 * tolerance, "mxstep": 10**7}
    law = odeint(change, 1.0 * (count == agents // 2), [0, last], Dfun=bands, **options)[-1]
    mean = law @ count / agents
    return np.array([mean, law @ (count / agents - mean) ** 2])


def against_lsoda() -> str:
    rows = []
    for problem in _PROBLEMS:
        truth = _lsoda(*problem, _TIGHTEST)
        error = abs(_ours(*problem) / truth - 1).max()
        tolerance = 1e-4
        while (of_peer := abs(_lsoda(*problem, tolerance) / truth - 1).max()) > error:
            tolerance /= 10**0.5
        ours, peer = best_of(
            partial(_ours, *problem), partial(_lsoda, *problem, tolerance), repeats=5
        )
        errors = f"{error:.0e}, {of_peer:.0e}".replace("e-0", "e-")
        times = [duration(ours), duration(peer), f"{peer / ours:.1f}"]
        rows.append([problem[0].name, *problem[1:], errors, *times])
    return table(["rates", "N", "last time", "errors", "nvmwf", "LSODA", "ratio"], rows)


def against_population() -> str:
    rows = []
    for kind, _, _ in (_PROBLEMS[0], _PROBLEMS[3], _PROBLEMS[5]):
        times = best_of(*(partial(_ours, kind, 10**power, 1) for power in (3, 4, 5, 6)), repeats=1)
        rows.append([kind.name, *map(duration, times)])
    return table(["up to t = 1", "N = 1e3", "1e4", "1e5", "1e6"], rows)
