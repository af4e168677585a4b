"""Exact trajectories of the unmodified model, one draw for each observation.

Looking back over a step, M agents descend from distinct agents at its beginning, and
the others from those or from independent switches. So a step draws M, the states of
the M ancestors (hypergeometric) and the states of the rest (a Polya urn).

M is the ancestral process of Kingman's coalescent. The scheme is the finite-N analogue of Jenkins
and Spanò, "Exact simulation of the Wright-Fisher diffusion", Ann. Appl. Probab. 27, 1478 (2017).
"""

import functools
import math

import numpy as np

from nvmwf.core.models.base import STATIONARY, Start
from nvmwf.core.models.voter import VoterModel, paper_obstacle, voter_only
from nvmwf.core.simulation.lineages import surviving_lineages
from nvmwf.core.simulation.methods.base import Drawn, Method, Report, register
from nvmwf.core.simulation.streams import block_generator
from nvmwf.core.support.arrays import Floats, Ints

# Runs are drawn in whole, fixed blocks, so that none depends on which others are asked for.
BLOCK = 250
_HYPERGEOMETRIC_LIMIT = 10**9 - 1  # NumPy's


@register
class Coalescent(Method):
    name = "coalescent"
    description = "sampling the agents' genealogy between the observed times"

    def obstacle(self) -> str | None:
        if obstacle := paper_obstacle(self.request.model):
            return obstacle
        model = voter_only(self.request.model)
        if model.eta != 0.5:
            return f"needs eta = 0.5, not {model.eta:g}"
        if model.agents > _HYPERGEOMETRIC_LIMIT + 1:
            return f"takes at most {_HYPERGEOMETRIC_LIMIT + 1:.0e} agents"
        return None

    def estimated_seconds(self, runs: int) -> float:
        to_draw = 6e-7  # one observation
        a_table, a_root_of_lineages = 5e-4, 5e-6  # each length of step has a table
        model, times = voter_only(self.request.model), self.request.times
        steps = np.unique(np.diff(times, prepend=0.0))
        lineages = 1 / (model.h * steps + 1 / model.agents)
        tables = a_table + a_root_of_lineages * np.sqrt(lineages)
        return float(tables.sum()) + to_draw * BLOCK * math.ceil(runs / BLOCK) * times.size

    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        model, request = voter_only(self.request.model), self.request
        count = sample_coalescent(model, request.start, request.times, key, runs, report)
        return Drawn(count, np.full_like(count, model.agents))

    @property
    def runs_at_a_time(self) -> int:
        return BLOCK * max(super().runs_at_a_time // BLOCK, 1)


def sample_coalescent(
    model: VoterModel,
    start: Start,
    times: Floats,
    key: int,
    runs: range,
    report: Report | None = None,
) -> Ints:
    """Return X for each run and time."""
    blocks = range(runs.start // BLOCK, (runs.stop - 1) // BLOCK + 1)
    generators = [block_generator(key, block) for block in blocks]
    counts = np.full((len(blocks), BLOCK), 0 if start == STATIONARY else start, dtype=np.int64)
    if start == STATIONARY:  # no lineage reaches back so far
        counts[:] = [_descend(model, counts[0], 0 * counts[0], rng) for rng in generators]
    paths, skipped = np.empty((len(runs), times.size), dtype=np.int64), runs.start % BLOCK

    @functools.lru_cache(maxsize=8)  # rounding gives even steps a few lengths at a time
    def table(step: float) -> tuple[int, Floats]:
        theta = model.epsilon1 + model.epsilon2
        fewest, probabilities = surviving_lineages(model.agents, theta, model.h * step)
        return fewest, np.cumsum(probabilities)

    for column, step in enumerate(np.diff(times, prepend=0.0)):
        if step > 0:
            fewest, cumulative = table(step)
            for count, generator in zip(counts, generators, strict=True):
                level = generator.random(BLOCK) * cumulative[-1]
                lineages = fewest + np.searchsorted(cumulative[:-1], level, side="right")
                count[:] = _descend(model, count, lineages, generator)
        paths[:, column] = counts.ravel()[skipped : skipped + len(runs)]
        if report:
            report(len(runs) * (column + 1) / times.size)
    return paths


def _descend(model: VoterModel, count: Ints, lineages: Ints, rng: np.random.Generator) -> Ints:
    agents = model.agents
    # The limit binds only when all of 1e9 agents agree, and then so do the ancestors.
    good, bad = np.minimum([count, agents - count], _HYPERGEOMETRIC_LIMIT)
    ancestors = rng.hypergeometric(good, bad, np.minimum(lineages, good + bad))
    ancestors = np.where(count == agents, lineages, ancestors)
    first, second = model.epsilon1 + ancestors, model.epsilon2 + (lineages - ancestors)
    share = rng.beta(np.where(first > 0, first, 1.0), np.where(second > 0, second, 1.0))
    share = np.where(first > 0, np.where(second > 0, share, 1.0), 0.0)
    return ancestors + rng.binomial(agents - lineages, share)
