"""What `transition` becomes for rates that are constant on no clock.

Paths pass through a sequence of constant chains, which is held to the solver within the tolerance.
Passage times are drawn from their solved law.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nvmwf.core.exact.dynamics import SteppedRates
from nvmwf.core.exact.time_dependent.pieces import pieces_of
from nvmwf.core.exact.time_dependent.work import check_agents, exact_seconds
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.core.lattices.table import OPEN, Lattice, initial_lattice
from nvmwf.core.simulation.methods.base import CHUNK_ROWS, Drawn, Method, Report
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import run_states

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution
    from nvmwf.core.exact.time_dependent.chains import Observed
    from nvmwf.core.simulation.transition.in_time import StepwiseSampler
    from nvmwf.core.simulation.transition.passages import PassageSampler

_ROWS_A_PASS = 5_000_000  # many, since each pass through the steps builds its tables anew


class TransitionInSteps(Method):
    name = "transition"
    stops_at_thresholds = True
    follows_time = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        assert isinstance(request.dynamics, SteppedRates)
        self._dynamics, self._model = request.dynamics, request.dynamics.model

    def variants(self) -> list[Method]:
        check_agents(self._model)
        return [self]

    def estimated_seconds(self, runs: int) -> float:
        to_choose, to_tabulate = 2.5, 1.5  # the chains, in units of the exact solution's time
        to_draw = 6e-7  # one step of one run
        chains_a_root = 0.1  # in a piece of time, for each root of N, if the law is narrow

        model, times = self._model, self.request.times
        # Averaged rates are of second order, so their steps shrink with the root of the tolerance.
        finer = math.sqrt(DEFAULT_TOLERANCE / self.request.tolerance)
        passes = math.ceil(runs * times.size / _ROWS_A_PASS)
        solving = finer * exact_seconds(model, times) * (to_choose + to_tabulate * passes)
        chains_a_piece = max(finer * chains_a_root * math.sqrt(model.agents), 1.0)
        steps = times.size + chains_a_piece * pieces_of(model, times).begin.size
        return solving + to_draw * runs * steps

    def estimated_seconds_of_steps(self) -> float:
        return self.estimated_seconds(runs=0)

    def estimated_states(self) -> int:
        return self.request.thresholds.span(self._model.agents)

    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        generators = run_states(key, runs)
        if self.request.thresholds == OPEN:
            rows = self._path_sampler.paths(self.first_rows(key, runs), generators, report)
            return Drawn(self.lattice.count[rows], self.lattice.agents[rows])
        count, times = self._passage_sampler.passages(generators)
        report(len(runs))
        return Drawn(count[:, None], np.full((count.size, 1), self._model.agents), times)

    @property
    def runs_at_a_time(self) -> int:
        if self.request.thresholds != OPEN:
            return CHUNK_ROWS
        return max(_ROWS_A_PASS // self.request.times.size, 1)

    @cached_property
    def lattice(self) -> Lattice:
        return initial_lattice(self._model, self.request.start)

    @cached_property
    def _path_sampler(self) -> "StepwiseSampler":
        from nvmwf.core.simulation.transition.in_time import StepwiseSampler

        observed, _ = self._chosen_chains()
        return StepwiseSampler(self._model, [each.chains for each in observed])

    @cached_property
    def _passage_sampler(self) -> "PassageSampler":
        from nvmwf.core.exact.passage_in_time.absorption import StoppedChain
        from nvmwf.core.simulation.transition.passages import PassageSampler

        chain = StoppedChain.of(self._model, int(self.request.start), self.request.thresholds)
        return PassageSampler(chain, float(self.request.times[-1]))

    def _chosen_chains(self) -> tuple[list["Observed"], float]:
        """Return the chains up to each time with the moments that they give, and their error."""
        from nvmwf.core.exact.time_dependent.chains import chains_of_runs
        from nvmwf.core.exact.time_dependent.evolution import Evolution

        request = self.request
        evolution = Evolution(self._model, request.start, request.times, request.observable)
        return chains_of_runs(evolution, request.tolerance)

    @property
    def metadata(self) -> dict[str, str]:
        return {"source": "time steps"}

    def expected_moments(self) -> "Solution":
        observed, error = self._chosen_chains()
        evolution = self._dynamics.evolution(self.request.observable)
        return evolution.solution([each.moments for each in observed], error)
