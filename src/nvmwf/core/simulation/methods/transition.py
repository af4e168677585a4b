"""One draw for each observation, by inverting the exact law of the step that leads to it.

The tables and the inversion are in the package `transition`.
"""

from functools import cached_property
from typing import TYPE_CHECKING

from nvmwf.core.exact.dynamics import SteppedRates
from nvmwf.core.lattices.graded import first_resolution
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.simulation import cost
from nvmwf.core.simulation.lattice import checked_lattice, grading_obstacle
from nvmwf.core.simulation.methods.base import Drawn, Method, Report, register
from nvmwf.core.simulation.methods.time_steps import TransitionInSteps
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import run_states
from nvmwf.core.simulation.transition.steps import Steps
from nvmwf.core.support.arrays import landmarks

if TYPE_CHECKING:
    from nvmwf.core.simulation.transition.draws import TransitionSampler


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

        request, activity = self.request, cost.activity(self.request)
        rows, seconds = request.model.agents + 1.0, 0.0
        if request.tolerance and activity.grading:
            rows = activity.grading.size(first_resolution(request.tolerance))
            seconds = cost.LATTICE_CHECK + to_check * rows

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
        return checked_lattice(self.request, landmarks(self.request.times)).lattice

    @cached_property
    def _steps(self) -> Steps:
        return Steps.of(self.request.times)

    @cached_property
    def _sampler(self) -> "TransitionSampler":
        from nvmwf.core.simulation.transition.draws import TransitionSampler

        return TransitionSampler(self.lattice, self._steps)

    @property
    def metadata(self) -> dict[str, str]:
        return {"source": "graded lattice" if self.request.tolerance else "full chain"}
