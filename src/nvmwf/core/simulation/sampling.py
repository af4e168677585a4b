"""How a request is sampled: by any method if its rates are constant on some clock, or in steps.

numba is imported only by the methods that need it: a coalescent job starts twice as fast.
"""

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from nvmwf.core.exact.dynamics import SteppedRates
from nvmwf.core.exact.time_dependent.clock import clock_of
from nvmwf.core.exact.time_dependent.work import check_agents
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.core.lattices.table import OPEN, Lattice, initial_lattice
from nvmwf.core.simulation import cost, engines, methods
from nvmwf.core.simulation.lattice import method_lattice
from nvmwf.core.simulation.request import Request

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution
    from nvmwf.core.exact.time_dependent.chains import Observed


def sampling_of(request: Request) -> "Sampling":
    if isinstance(own := request.dynamics, SteppedRates):
        return SteppedSampling(request, own)
    if own.model is request.model:
        return ConstantSampling(request)
    return ClockSampling(replace(request, model=own.model, times=own.times), request)


def resolve(request: Request, method: str) -> tuple[Request, str]:
    """Return the method to use, and the request with a tolerance of 0 unless it needs one."""
    if method not in methods.METHODS:
        raise ValueError(f"method must be one of {', '.join(methods.METHODS)}, not {method!r}")
    sampling = sampling_of(request)
    if method != "auto" and (obstacle := sampling.obstacle(method)):
        raise ValueError(f"method {method} {obstacle}: use method {sampling.best()[1]} or auto")
    chosen, method = sampling.best(method)
    return replace(request, tolerance=chosen.tolerance), method


def check_duration(request: Request, method: str, runs: int, max_hours: float) -> None:
    """Refuse a request that is expected to take longer than `max_hours` on one core."""
    if not isinstance(max_hours, numbers.Real) or not max_hours > 0:
        raise ValueError(f"max_hours must be above 0, not {max_hours!r}")
    needed = sampling_of(request).seconds(method, runs)
    if needed <= 3600 * max_hours:
        return
    tolerant = replace(request, tolerance=request.tolerance or DEFAULT_TOLERANCE)
    other, best = sampling_of(tolerant).best()
    remedy = "lower runs or the last time"
    if best != method:
        remedy = f"use method {best} (about {_spell(sampling_of(other).seconds(best, runs))})"
    raise ValueError(
        f"method {method} would take about {_spell(needed)} of CPU time for {runs} runs: "
        f"{remedy}, or insist by raising max_hours to {math.ceil(needed / 3600):g}"
    )


@dataclass(frozen=True)
class Sampling(ABC):
    """The `request` has the model and the times of its dynamics."""

    request: Request

    @property
    @abstractmethod
    def source(self) -> str:
        """What the runs of `transition` are drawn from."""

    @abstractmethod
    def obstacle(self, method: str) -> str | None:
        """Say why `method` cannot serve, if it cannot."""

    @abstractmethod
    def best(self, method: str = "auto") -> tuple[Request, str]:
        """Return the request with the tolerance that it needs, and the method that "auto" is."""

    @abstractmethod
    def seconds(self, method: str, runs: int) -> float:
        """Estimate the time of so many runs."""

    @abstractmethod
    def seconds_of_steps(self) -> float:
        """Estimate the time that every job spends on choosing its steps."""

    @abstractmethod
    def lattice(self, method: str) -> Lattice:
        """Return the states that the runs visit."""

    @abstractmethod
    def engine(self, method: str, key: int) -> engines.Engine:
        """Prepare the tables of `method`, for the random streams of `key`."""

    @abstractmethod
    def expected_moments(self, method: str) -> "Solution":
        """Return the moments of infinitely many runs."""


class ConstantSampling(Sampling):
    @property
    def source(self) -> str:
        return "graded lattice" if self.request.tolerance else "full chain"

    def obstacle(self, method: str) -> str | None:
        return methods.obstacle(self.request, method)

    def best(self, method: str = "auto") -> tuple[Request, str]:
        return methods.best(self.request, method)

    def seconds(self, method: str, runs: int) -> float:
        return cost.seconds(self.request, method, runs)

    def seconds_of_steps(self) -> float:
        return 0.0

    def lattice(self, method: str) -> Lattice:
        return method_lattice(self.request, method)

    def engine(self, method: str, key: int) -> engines.Engine:
        if method == "coalescent":
            return engines.by_coalescent(self.request, key)
        by_method = engines.by_transitions if method == "transition" else engines.by_events
        return by_method(self.lattice(method), self.request.times, key)

    def expected_moments(self, method: str) -> "Solution":
        from nvmwf.core.exact.unresolved import resolved_moments

        request = self.request
        if method != "downscale" and not request.tolerance:
            return request.dynamics.moments(request.observable)[0]
        lattice = self.lattice(method)
        return resolved_moments(lattice, lattice.values(request.observable), request.times)


@dataclass(frozen=True)
class ClockSampling(ConstantSampling):
    asked: Request

    def engine(self, method: str, key: int) -> engines.Engine:
        engine, asked = super().engine(method, key), self.asked
        if asked.thresholds == OPEN or not self.request.times[-1]:
            return engine
        clock = clock_of(asked.model)
        assert clock is not None
        return engines.in_true_time(engine, clock, float(asked.times[-1]))


@dataclass(frozen=True)
class SteppedSampling(Sampling):
    dynamics: SteppedRates

    @property
    def source(self) -> str:
        return "time steps"

    def obstacle(self, method: str) -> str | None:
        return None if method == "transition" else "cannot follow rates that depend on t"

    def best(self, method: str = "auto") -> tuple[Request, str]:
        check_agents(self.dynamics.model)
        return self.request, "transition"

    def seconds(self, method: str, runs: int) -> float:
        return cost.stepwise_seconds(self.dynamics, self.request.tolerance, runs)

    def seconds_of_steps(self) -> float:
        return self.seconds("transition", 0)

    def lattice(self, method: str) -> Lattice:
        return initial_lattice(self.dynamics.model, self.request.start)

    def engine(self, method: str, key: int) -> engines.Engine:
        if self.request.thresholds != OPEN:
            return engines.by_passage_law(self.dynamics.model, self.request, key)
        chains = [each.chains for each in self._observed()[0]]
        return engines.by_chains(self.dynamics.model, chains, self.lattice(method), key)

    def expected_moments(self, method: str) -> "Solution":
        observed, error = self._observed()
        evolution = self.dynamics.evolution(self.request.observable)
        return evolution.solution([each.moments for each in observed], error)

    def _observed(self) -> tuple[list["Observed"], float]:
        from nvmwf.core.exact.time_dependent.chains import chains_of_runs
        from nvmwf.core.exact.time_dependent.evolution import Evolution

        own = self.dynamics
        evolution = Evolution(own.model, own.start, own.times, self.request.observable)
        return chains_of_runs(evolution, self.request.tolerance)


def _spell(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"
