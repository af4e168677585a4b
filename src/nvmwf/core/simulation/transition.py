"""One draw for each observation, by inverting the exact law of the step that leads to it.

The tables and the inversion are in quantiles.py. If the rates are constant on no clock, paths pass
through the constant chains of stepwise.py, which are held to the solver within the tolerance.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nvmwf.core.exact.contours import Steps
from nvmwf.core.exact.pieces import check_agents, exact_seconds, pieces_of
from nvmwf.core.exact.solution import SteppedRates
from nvmwf.core.lattices import DEFAULT_TOLERANCE, OPEN, Lattice, first_resolution, initial_lattice
from nvmwf.core.simulation.gillespie import checked_lattice, grading_obstacle
from nvmwf.core.simulation.method import (
    CHUNK_ROWS,
    LATTICE_CHECK,
    Drawn,
    Method,
    Report,
    activity_of,
    register,
)
from nvmwf.core.simulation.request import Request, run_states

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution
    from nvmwf.core.simulation.quantiles import TransitionSampler
    from nvmwf.core.simulation.stepwise import Observed, PassageSampler, StepwiseSampler

_ROWS_A_PASS = 5_000_000  # many, since each pass through the steps builds its tables anew


@register
class Transition(Method):
    name = "transition"
    description = "inverting the transition law between the observed times"

    @classmethod
    def of(cls, request: Request) -> Method:
        if isinstance(request.dynamics, SteppedRates):
            return TransitionInSteps(request)
        return super().of(request)

    def obstacle(self) -> str | None:
        return None if self._can_take_every_state() else grading_obstacle(self.request)

    def variants(self) -> list[Method]:
        on_every_state = super().variants() if self._can_take_every_state() else []
        return on_every_state if grading_obstacle(self.request) else [*on_every_state, self]

    def _can_take_every_state(self) -> bool:
        return self.request.model.agents <= self.request.model.most_states()

    def estimated_seconds(self, runs: int) -> float:
        """Add up the tables and the searches of each contour that the drift will call for."""
        # For each node of a contour: a row of a table, and a search in a table that is in the
        # cache. A larger table is slower to reach, and a search redoes the rows of one block.
        to_tabulate, to_search, to_reach, to_redo = 3e-9, 8e-9, 2e-8, 2.2e-9
        to_check = 1.5e-5  # a node of a graded lattice
        # A strong drift fills only so many steps, and tables; those go on to the next contour.
        most_drifting_steps, most_drifting_tables = 15, 3

        request, activity = self.request, activity_of(self.request)
        rows, seconds = request.model.agents + 1.0, 0.0
        if request.tolerance and activity.grading:
            rows = activity.grading.size(first_resolution(request.tolerance))
            seconds = LATTICE_CHECK + to_check * rows

        steps, tables = request.times.size, self._steps.longest.size
        for contour in self._steps.tiers:
            _, block_bits = self._steps.layout(int(rows), contour.nodes)
            a_search = to_search + (to_reach + to_redo * 2**block_bits if block_bits else 0.0)
            seconds += contour.nodes * (tables * rows * to_tabulate + runs * steps * a_search)
            steps, tables = min(steps, most_drifting_steps), min(tables, most_drifting_tables)
            if activity.drift <= contour.drift * steps:
                break
        return seconds

    def estimated_states(self) -> int:
        return 0 if self.request.tolerance else self.request.model.agents

    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        rows = self._sampler.paths(self.first_rows(key, runs), run_states(key, runs), report)
        return Drawn(self.lattice.count[rows], self.lattice.agents[rows])

    @cached_property
    def lattice(self) -> Lattice:
        if not self.request.tolerance:
            return super().lattice
        return checked_lattice(self.request).lattice

    @cached_property
    def _steps(self) -> Steps:
        return Steps.of(self.request.times)

    @cached_property
    def _sampler(self) -> "TransitionSampler":
        from nvmwf.core.simulation.quantiles import TransitionSampler

        return TransitionSampler(self.lattice, self._steps)

    @property
    def metadata(self) -> dict[str, str]:
        return {"source": "graded lattice" if self.request.tolerance else "full chain"}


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
        from nvmwf.core.simulation.stepwise import StepwiseSampler

        observed, _ = self._chosen_chains()
        return StepwiseSampler(self._model, [each.chains for each in observed])

    @cached_property
    def _passage_sampler(self) -> "PassageSampler":
        from nvmwf.core.exact.absorption import StoppedChain
        from nvmwf.core.simulation.stepwise import PassageSampler

        chain = StoppedChain.of(self._model, int(self.request.start), self.request.thresholds)
        return PassageSampler(chain, float(self.request.times[-1]))

    def _chosen_chains(self) -> tuple[list["Observed"], float]:
        """Return the chains up to each time with the moments that they give, and their error."""
        from nvmwf.core.exact.time_steps import Evolution
        from nvmwf.core.simulation.stepwise import chains_of_runs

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
