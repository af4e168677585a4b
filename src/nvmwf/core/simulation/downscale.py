"""The paper's Appendix A: divide X and N by 10 whenever a run gets 100 agents from its end."""

from functools import cached_property

import numpy as np

from nvmwf.core.lattices import Handover, Lattice
from nvmwf.core.models.base import STATIONARY, Start
from nvmwf.core.models.voter import VoterModel, paper_obstacle, voter_only
from nvmwf.core.simulation.gillespie import Gillespie
from nvmwf.core.simulation.method import activity_of, register

THRESHOLD = 100  # this and the next two are the values of the paper's Appendix A
DIVISOR = 10
SMALL_POPULATION = 1000


def populations(agents: int) -> list[int]:
    """Return the populations that a run passes through."""
    levels = [agents]
    while levels[-1] > SMALL_POPULATION:
        levels.append(levels[-1] // DIVISOR)
    return levels


def downscale_obstacle(model: VoterModel, start: Start) -> str | None:
    """Say why Appendix A cannot simulate this set, if it cannot."""
    if start == STATIONARY:
        return "needs a start near an end, not the stationary law"
    for name, value in (("epsilon1", model.epsilon1), ("epsilon2", model.epsilon2)):
        if value <= 1:
            return f"needs {name} above 1, not {value:g}, because it never scales up again"
    divided = populations(model.agents)[:-1]
    if any(level % DIVISOR for level in divided):
        return f"cannot divide agents = {model.agents} by 10 until at most 1000 are left"
    if divided and THRESHOLD <= start <= model.agents - THRESHOLD:
        return f"needs a start fewer than {THRESHOLD} agents from an end, not {start}"
    return None


def downscale_lattice(model: VoterModel, start: Start) -> Lattice:
    """Return a block of 100 states for each large population, then the last one whole."""
    assert start != STATIONARY
    *divided, last = levels = populations(model.agents)
    low = start < THRESHOLD
    counts = [np.arange(THRESHOLD) + (0 if low else n - THRESHOLD + 1) for n in divided]
    counts.append(np.arange(last + 1))

    def row(level: int, count: int) -> int:
        return level * THRESHOLD + count - int(counts[level][0])

    handovers = []
    for level, agents in enumerate(divided):
        step, threshold = (1, THRESHOLD) if low else (-1, agents - THRESHOLD)
        handovers.append(
            Handover(row(level, threshold - step), step, row(level + 1, threshold // DIVISOR))
        )
    rates = [model.replace(agents=n).rates(c) for n, c in zip(levels, counts, strict=True)]
    up, down = np.concatenate(rates, axis=1)
    population = np.repeat(levels, [count.size for count in counts])
    return Lattice(np.concatenate(counts), population, up, down, row(0, start), tuple(handovers))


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
        activity, agents = activity_of(self.request), self.request.model.agents
        if not activity.grading:
            return super().estimated_events()
        # Within one population, the distance from the start is 10 to 100 steps: about a third.
        step = 3 * np.abs(activity.nodes - activity.grading.start) / THRESHOLD
        longest = agents / populations(agents)[-1]
        return float((activity.events / np.clip(step, 1, longest) ** 2).sum())

    @cached_property
    def lattice(self) -> Lattice:
        return downscale_lattice(voter_only(self.request.model), self.request.start)
