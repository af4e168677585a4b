"""Gillespie's method: every event of the chain, one after the other.

Gillespie, "Exact stochastic simulation of coupled chemical reactions", J. Phys. Chem. 81, 2340
(1977). The events are drawn in kernel.py, which walks any lattice.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from nvmwf.core.simulation import cost
from nvmwf.core.simulation.methods.base import Drawn, Method, Report, register
from nvmwf.core.simulation.streams import run_states

if TYPE_CHECKING:
    from nvmwf.core.simulation.walk import Walker

_FEWEST_IN_PARALLEL = 4  # runs, below which the kernel only waits for its generators


@register
class Gillespie(Method):
    name = "gillespie"
    description = "Gillespie's method"
    stops_at_thresholds = True

    def obstacle(self) -> str | None:
        model = self.request.model
        if self.request.thresholds.span(model.agents) > model.most_states():
            return f"tabulates at most {model.most_states():.0e} agents"
        return None

    def estimated_seconds(self, runs: int) -> float:
        to_step, to_draw, to_record = 1.2e-9, 0.7e-9, 3e-8  # one event, or one observation
        lanes = 16  # of a vector instruction: the kernel draws for all of them
        an_event = to_step * runs + to_draw * lanes * math.ceil(runs / lanes)
        recording = to_record * runs * self.request.times.size
        return self.estimated_seconds_of_lattice() + recording + self.estimated_events() * an_event

    def estimated_seconds_of_lattice(self) -> float:
        to_tabulate = 6e-8  # one state
        return to_tabulate * self.estimated_states()

    def estimated_states(self) -> int:
        return self.request.thresholds.span(self.request.model.agents)

    def estimated_events(self) -> float:
        """Return the number of events in one run."""
        return float(cost.activity(self.request).events.sum())

    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        generators, first_rows = run_states(key, runs), self.first_rows(key, runs)
        walk = self._walker.walk(self.request.times, generators, report, first_rows)
        return Drawn(self.lattice.count[walk.rows], self.lattice.agents[walk.rows], walk.last_event)

    @property
    def runs_at_a_time(self) -> int:
        return max(super().runs_at_a_time, _FEWEST_IN_PARALLEL)

    @cached_property
    def _walker(self) -> "Walker":
        from nvmwf.core.simulation.walk import Walker

        return Walker(self.lattice)
