"""The paper's method: Gillespie's, on the lattice of Appendix A."""

from functools import cached_property

import numpy as np

from nvmwf.core.lattices.downscale import (
    THRESHOLD,
    downscale_lattice,
    downscale_obstacle,
    populations,
)
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.models.voter import paper_obstacle, voter_only
from nvmwf.core.simulation import cost
from nvmwf.core.simulation.methods.base import register
from nvmwf.core.simulation.methods.gillespie import Gillespie


@register
class Downscale(Gillespie):
    name = "downscale"
    description = "Gillespie's method with the downscaling of N in Appendix A of Ref. [1]"
    is_biased = True
    stops_at_thresholds = False

    def obstacle(self) -> str | None:
        if obstacle := paper_obstacle(self.request.model):
            return obstacle
        if not self.request.observable.in_paper:
            return "changes N, so it observes only x or y"
        return downscale_obstacle(voter_only(self.request.model), self.request.start)

    def estimated_states(self) -> int:
        return 0

    def estimated_events(self) -> float:
        """A step of g agents stands for g^2 events of the model."""
        activity, agents = cost.activity(self.request), self.request.model.agents
        if not activity.grading:
            return super().estimated_events()
        # Within one population, the distance from the start is 10 to 100 steps: about a third.
        step = 3 * np.abs(activity.nodes - activity.grading.start) / THRESHOLD
        longest = agents / populations(agents)[-1]
        return float((activity.events / np.clip(step, 1, longest) ** 2).sum())

    @cached_property
    def lattice(self) -> Lattice:
        return downscale_lattice(voter_only(self.request.model), self.request.start)
