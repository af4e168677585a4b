"""Tables of states and rates, on which the samplers and the solver work.

A full lattice has every state. A graded one has nodes whose gaps grow with the distance from the
start and from the ends, so that its size goes as log N. With the gaps a below a node and c above
it, its rates keep the model's drift m = up - down and variance v = up + down:

    up' = (v + m a) / (c (a + c)),    down' = (v - m c) / (a (a + c)).
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nvmwf.core.models.base import STATIONARY, Model, Start, closed_classes, only_closed_class
from nvmwf.core.models.features import NO_FEATURES, Features, spaced_states
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.checks import AccuracyError

_LOG_RANGE = 680  # exp of it, and of its negative, is still a normal float

DEFAULT_TOLERANCE = 5e-3  # a tenth of the standard error of a variance from 1000 runs
# Meets the default tolerance for every observable of the paper.
DEFAULT_RESOLUTION = 50.0
CHECKED_RESOLUTION = 16 * DEFAULT_RESOLUTION  # leaves the solver room to check and refine once
MAX_NODES = 8_000_000  # about as many as the solver takes states
_START_DENSITY = 0.1  # relative to an end's: at the start the rates are smooth
_SKETCH_RESOLUTION = 2.0  # the coarsest that still shows how the gaps vary
_LEAK = 1e-9  # of the sum of the rates: enough to connect two peaks, too little to show otherwise


class Thresholds(NamedTuple):
    """States that absorb a run; None leaves that side open."""

    lower: int | None = None
    upper: int | None = None

    def ends(self, agents: int) -> tuple[int, int]:
        """Return the lowest and highest state that a run can visit."""
        return self.lower or 0, agents if self.upper is None else self.upper

    def span(self, agents: int) -> int:
        low, high = self.ends(agents)
        return high - low

    def distance(self, start: int) -> int:
        """Return the number of steps from `start` to the nearest threshold."""
        return min(abs(start - end) for end in self if end is not None)


OPEN = Thresholds()


def checked_thresholds(agents: int, start: Start, lower: object, upper: object) -> Thresholds:
    """Return thresholds that lie on either side of `start`."""
    if start == STATIONARY:
        raise ValueError("start must be a state for a passage, between its thresholds: give one")
    if lower is None and upper is None:
        raise ValueError("lower and upper are both missing: give at least one")
    low = None if lower is None else checks.whole("lower", lower, 0, agents)
    high = None if upper is None else checks.whole("upper", upper, 0, agents)
    if low is not None and low >= start:
        raise ValueError(f"lower = {low} must be below start = {start}: lower it or leave it out")
    if high is not None and high <= start:
        raise ValueError(f"upper = {high} must be above start = {start}: raise it or leave it out")
    return Thresholds(low, high)


class Handover(NamedTuple):
    """The step (+1 or -1) from row `source` leaves its block and lands on row `target`."""

    source: int
    step: int
    target: int


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rows of states in blocks of one population each; steps lead to neighbouring rows.

    Handover i leads from block i to block i + 1, and no step leads back.
    """

    count: Ints
    agents: Ints
    up: Floats
    down: Floats
    start: int
    handovers: tuple[Handover, ...] = ()
    stationary: bool = False  # if so, runs begin from the stationary law and not at `start`

    @property
    def size(self) -> int:
        return self.count.size

    def values(self, observable: Observable) -> Floats:
        """Return the observable in every row."""
        return observable(self.count, self.agents)

    def initial(self) -> Floats:
        """Return the probability of each row at t = 0."""
        logs = self.log_initial()
        return np.exp(logs, out=np.zeros(self.size), where=logs > -_LOG_RANGE)

    def log_initial(self) -> Floats:
        logs = np.full(self.size, -np.inf)
        if not self.stationary:
            logs[self.start] = 0.0
            return logs
        first, last = only_closed_class(self.up, self.down)
        # Detailed balance, summed outwards from the mode, where rounding matters most.
        gains = _log_ratio(self.up[first:last], self.down[first + 1 : last + 1])
        mode = int(np.append(0.0, np.cumsum(gains)).argmax())
        below, above = -np.cumsum(gains[:mode][::-1])[::-1], np.cumsum(gains[mode:])
        logs[first : last + 1] = np.concatenate([below, [0.0], above])
        return np.asarray(logs - np.log(np.exp(logs[logs > -_LOG_RANGE]).sum()))

    def inflows(self, backwards: bool = False) -> tuple[Floats, Floats]:
        """Return the rates at which each row is fed from the row below, and from the row above.

        A function of the state, such as a likelihood, flows `backwards`: against each step.
        """
        if backwards:
            return np.append(0.0, self.down[1:]), np.append(self.up[:-1], 0.0)
        return np.append(0.0, self.up[:-1]), np.append(self.down[1:], 0.0)

    def part(self, rows: slice) -> "Lattice":
        """Return these rows alone; a step out of them is lost."""
        if rows == slice(0, self.size):
            return self
        columns = (self.count[rows], self.agents[rows], self.up[rows], self.down[rows])
        return Lattice(*columns, self.start - rows.start)

    def drift(self, widths: Floats | float = 1.0) -> float:
        """Return about the largest (distance / spread)^2 of the drift away from the start.

        `widths` are the states that each row stands for, if its rates are those of one.
        """
        total = self.up + self.down
        bias = np.divide(self.up - self.down, total, out=np.zeros(self.size), where=total > 0)
        bias *= widths
        ways = (np.cumsum(bias[self.start :]), -np.cumsum(bias[self.start :: -1]))
        return 0.0 if self.stationary else max(float(way.max()) for way in ways)

    def blocks(self) -> list[slice]:
        cuts = (np.flatnonzero(np.diff(self.agents)) + 1).tolist() if self.handovers else []
        return [slice(*ends) for ends in pairwise([0, *cuts, self.size])]

    def successors(self) -> NDArray[np.uint32]:
        """Return, for every row, the rows after a step down and a step up."""
        rows = np.arange(self.size, dtype=np.int32)[:, None] + np.array([-1, 1], dtype=np.int32)
        for source, step, target in self.handovers:
            rows[source, max(step, 0)] = target
        return np.clip(rows, 0, self.size - 1).astype(np.uint32)


def _log_ratio(above: Floats, below: Floats) -> Floats:
    """Divide first, which keeps the digits of a ratio near 1, unless that overflows."""
    apart = np.log(above) - np.log(below)
    fits = np.abs(apart) < _LOG_RANGE
    return np.where(fits, np.log(np.divide(above, below, np.ones(apart.size), where=fits)), apart)


def single_block(
    count: Ints, agents: int, up: Floats, down: Floats, start: Start, thresholds: Thresholds
) -> Lattice:
    """Return the lattice on the rising states `count`, with its thresholds made absorbing."""
    for row, threshold in zip((0, -1), thresholds, strict=True):
        if threshold is not None:
            up[row] = down[row] = 0.0
    population = np.broadcast_to(np.int64(agents), count.shape)
    if start == STATIONARY:
        return Lattice(count, population, up, down, 0, stationary=True)
    return Lattice(count, population, up, down, int(np.searchsorted(count, start)))


def full_lattice(model: Model, start: Start, thresholds: Thresholds = OPEN) -> Lattice:
    """Return the model's own chain."""
    low, high = thresholds.ends(model.agents)
    count = np.arange(low, high + 1, dtype=np.int64)
    return single_block(count, model.agents, *model.rates(count), start, thresholds)


def initial_lattice(model: Model, start: Start) -> Lattice:
    """Return the states and the start of a model whose rates depend on t."""
    assert isinstance(model, RateModel)
    if start == STATIONARY:
        return full_lattice(model.at_start(), start)
    up, down = np.zeros((2, model.agents + 1))
    return single_block(np.arange(model.agents + 1), model.agents, up, down, start, OPEN)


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
