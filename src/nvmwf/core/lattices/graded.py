"""A lattice with every integer near the ends and ever wider gaps further in."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nvmwf.core.lattices.table import OPEN, Lattice, Thresholds, single_block
from nvmwf.core.models.base import STATIONARY, Model, Start, closed_classes
from nvmwf.core.models.features import NO_FEATURES, Features
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.states import spaced_states
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.errors import AccuracyError

DEFAULT_TOLERANCE = 5e-3  # a tenth of the standard error of a variance from 1000 runs
# Meets the default tolerance for every observable of the paper.
DEFAULT_RESOLUTION = 50.0
CHECKED_RESOLUTION = 16 * DEFAULT_RESOLUTION  # leaves the solver room to check and refine once
MAX_NODES = 8_000_000  # about as many as the solver takes states
_START_DENSITY = 0.1  # relative to an end's: at the start the rates are smooth
_SKETCH_RESOLUTION = 2.0  # the coarsest that still shows how the gaps vary
_LEAK = 1e-9  # of the sum of the rates: enough to connect two peaks, too little to show otherwise


def first_resolution(tolerance: float) -> float:
    """Return the resolution to try first; the error falls with its square."""
    return DEFAULT_RESOLUTION * math.sqrt(DEFAULT_TOLERANCE / tolerance)


def gaps_around(count: Ints) -> tuple[Floats, Floats]:
    """Return the distance from each node to the one below, and to the one above; 1 at an end."""
    gaps = np.ones(count.size + 1)
    gaps[1:-1] = count[1:] - count[:-1]
    return gaps[:-1], gaps[1:]


def coarse_rates(model: Model, count: Ints) -> tuple[Floats, Floats]:
    """Return the rates between the nodes `count` that keep the model's drift and variance."""
    up, down = model.rates(count)
    if count[-1] - count[0] < count.size:  # no state is skipped
        return up, down
    behind, ahead = gaps_around(count)
    drift = model.net_rate(count, up, down)
    # On a lattice too coarse for the drift this adds noise, which the refinement sees.
    noise = np.maximum.reduce([up + down, drift * ahead, -drift * behind])
    coarse = behind + ahead > 2
    np.copyto(up, (noise + drift * behind) / (ahead * (ahead + behind)), where=coarse)
    np.copyto(down, (noise - drift * ahead) / (behind * (ahead + behind)), where=coarse)
    return up, down


@dataclass(frozen=True)
class Grading:
    """A family of lattices for one set, one for each resolution."""

    model: Model
    start: int
    spread: float  # the smallest distance from the start that has to be resolved
    thresholds: Thresholds = OPEN
    stationary: bool = False
    features: Features = NO_FEATURES  # towards which the gaps shrink as well

    @classmethod
    def of(
        cls, model: Model, start: Start, times: Floats, thresholds: Thresholds = OPEN
    ) -> "Grading":
        """Resolve the way to the nearest threshold or else the spread at the first time."""
        if start == STATIONARY:
            return cls(model, model.agents // 2, math.inf, stationary=True)
        if thresholds != OPEN:
            return cls(model, start, thresholds.distance(start), thresholds)
        first_time = times[times > 0].min(initial=math.inf)
        return cls(model, start, math.sqrt(float(sum(model.rates(start))) * first_time))

    def with_features(self, observable: Observable = SHARE) -> "Grading":
        """Also resolve every narrow feature of the rates and of the `observable`."""
        features = self.model.features() | observable.features(self.model.agents)
        return replace(self, features=features)

    @cached_property
    def _node_density_for_drift(self) -> Callable[[int], float]:
        return self.model.node_density_for_drift()

    def gap(self, count: int, resolution: float, follow_drift: bool = True) -> int:
        """Return the distance from the node `count` to the next."""
        model = self.model
        rest = model.agents - count
        pairs = count * rest
        if pairs == 0:
            return 1
        # Gaps are in proportion to the distance from the nearer end, or else from the start.
        from_start = self.spread + abs(count - self.start)
        density = max(model.agents / pairs, _START_DENSITY / from_start)
        if follow_drift:
            density = max(density, self._node_density_for_drift(count) / DEFAULT_RESOLUTION)
        if self.features.places.size:
            density = max(density, 1 / self.features.length(count))
        return max(1, int(1 / (density * resolution)))

    def lattice(self, resolution: float, follow_drift: bool = True) -> Lattice:
        """Return the chain whose steps have the model's drift and variance at every node."""
        if follow_drift and self.size(resolution) > MAX_NODES:
            raise AccuracyError(
                f"the graded lattice needs over {MAX_NODES} nodes: "
                "raise tolerance, or lower agents or the drift"
            )
        low, high = self.thresholds.ends(self.model.agents)
        below = self._nodes(low, resolution, follow_drift)
        count = np.array([*below[:0:-1], *self._nodes(high, resolution, follow_drift)])
        up, down = coarse_rates(self.model, count)
        if self.stationary and len(closed_classes(up, down)) > 1:
            # Too coarse a lattice turns the flanks of two peaks into walls, which the model lacks.
            up[1:-1], down[1:-1] = np.maximum([up, down], _LEAK * (up + down))[:, 1:-1]
        start: Start = STATIONARY if self.stationary else self.start
        return single_block(count, self.model.agents, up, down, start, self.thresholds)

    def size(self, resolution: float) -> float:
        """Estimate the nodes of a lattice without building it."""
        ends = self.thresholds.ends(self.model.agents)
        ways = [self._nodes(end, _SKETCH_RESOLUTION, follow_drift=False) for end in ends]
        strides = (pair for nodes in ways for pair in itertools.pairwise(nodes))
        return 1 + sum(abs(b - a) / self.gap((a + b) // 2, resolution) for a, b in strides)

    def _nodes(self, end: int, resolution: float, follow_drift: bool) -> list[int]:
        return spaced_states(self.start, end, lambda x: self.gap(x, resolution, follow_drift))


def lattice_obstacle(
    model: Model,
    start: Start,
    times: Floats,
    thresholds: Thresholds,
    observable: Observable,
    resolution: float,
) -> str | None:
    """Say why no graded lattice of this `resolution` can be had, if none can."""
    if obstacle := model.grading_obstacle():
        return obstacle
    if (features := observable.features(model.agents)).are_too_many:
        return f"needs a smooth observable, unlike this one near X = {features.narrowest}"
    small = thresholds.span(model.agents) < MAX_NODES
    if small or Grading.of(model, start, times, thresholds).size(resolution) <= MAX_NODES:
        return None
    return f"would need over {MAX_NODES:.0e} nodes, since the drift is too strong"


def check_solvable(
    model: Model, start: Start, times: Floats, thresholds: Thresholds, observable: Observable
) -> None:
    """Refuse a chain that the solver can neither tabulate nor replace by a lattice."""
    if thresholds.span(model.agents) <= model.most_states():
        return
    if obstacle := lattice_obstacle(
        model, start, times, thresholds, observable, CHECKED_RESOLUTION
    ):
        raise AccuracyError(
            f"agents: beyond {model.most_states():.0e} states the solver takes a lattice, which "
            f"{obstacle}: lower agents, or the drift"
        )
