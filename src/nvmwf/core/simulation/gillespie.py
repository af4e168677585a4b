"""Gillespie's method: every event of the chain, one after the other.

Gillespie, "Exact stochastic simulation of coupled chemical reactions", J. Phys. Chem. 81, 2340
(1977). The events are drawn in kernel.py, which walks any lattice.

`gillespie` walks every state. `graded` walks a lattice that skips states, and that the solver has
checked against a tolerance.
"""

import contextlib
import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nvmwf.core.lattices import (
    DEFAULT_TOLERANCE,
    OPEN,
    Grading,
    Lattice,
    first_resolution,
    lattice_obstacle,
)
from nvmwf.core.models.observable import SHARE
from nvmwf.core.simulation.method import LATTICE_CHECK, Drawn, Method, Report, activity_of, register
from nvmwf.core.simulation.request import Request, run_states
from nvmwf.core.support.arrays import landmarks
from nvmwf.core.support.checks import AccuracyError

if TYPE_CHECKING:
    from nvmwf.core.simulation.kernel import Walker

_FEWEST_IN_PARALLEL = 4  # runs, below which the kernel only waits for its generators


class CheckedLattice(NamedTuple):
    lattice: Lattice
    resolves_features: bool  # whether it needs nodes of their own at narrow features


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
        return float(activity_of(self.request).events.sum())

    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        generators, first_rows = run_states(key, runs), self.first_rows(key, runs)
        walk = self._walker.walk(self.request.times, generators, report, first_rows)
        return Drawn(self.lattice.count[walk.rows], self.lattice.agents[walk.rows], walk.last_event)

    @property
    def runs_at_a_time(self) -> int:
        return max(super().runs_at_a_time, _FEWEST_IN_PARALLEL)

    @cached_property
    def _walker(self) -> "Walker":
        from nvmwf.core.simulation.kernel import Walker

        return Walker(self.lattice)


@register
class Graded(Gillespie):
    name = "graded"
    description = "Gillespie's method on a graded subset of the states"

    def obstacle(self) -> str | None:
        if obstacle := grading_obstacle(self.request):
            return obstacle
        # Nodes at a narrow feature would slow the runs down without bound.
        features = self.request.grading.with_features(self.request.observable).features
        with contextlib.suppress(AccuracyError):
            if not features or not self._checked.resolves_features:
                return None
        return f"would skip a narrow feature near X = {features.narrowest}"

    def suits_auto(self) -> bool:
        """For paths, `transition` has the same lattices at a cost that no parameter drives up."""
        return self.request.thresholds != OPEN

    def variants(self) -> list[Method]:
        return [self]

    def estimated_seconds_of_lattice(self) -> float:
        return LATTICE_CHECK

    def estimated_states(self) -> int:
        return 0

    def estimated_events(self) -> float:
        """A step over a gap g stands for g^2 events of the model."""
        activity, resolution = activity_of(self.request), first_resolution(self.request.tolerance)
        assert activity.grading
        gaps = [activity.grading.gap(node, resolution) for node in activity.nodes.tolist()]
        return float((activity.events / np.array(gaps, dtype=float) ** 2).sum())

    @cached_property
    def lattice(self) -> Lattice:
        return self._checked.lattice

    @cached_property
    def _checked(self) -> CheckedLattice:
        return checked_lattice(self.request)


def grading_obstacle(request: Request) -> str | None:
    """Say why no graded lattice can stand for the model, if none can."""
    resolution = first_resolution(request.tolerance or DEFAULT_TOLERANCE)
    return lattice_obstacle(*request.problem, resolution)


def checked_lattice(request: Request) -> CheckedLattice:
    """Return a lattice that is within the tolerance at the times, or in the time of a passage."""
    from nvmwf.core.exact.passage import passage_moments
    from nvmwf.core.exact.reference import Refined, difference, observed_moments, refine

    tolerance = request.tolerance or DEFAULT_TOLERANCE
    if request.thresholds != OPEN:
        measure = passage_moments(request.thresholds)
    else:
        observables = [SHARE] if request.observable == SHARE else [SHARE, request.observable]
        measure = observed_moments(landmarks(request.times), observables)

    def refined(grading: Grading) -> Refined:
        return refine(grading, measure, tolerance, first_resolution(tolerance))

    resolving = request.grading.with_features(request.observable)
    if not resolving.features:
        return CheckedLattice(refined(request.grading).lattice, False)
    # Most features, such as the kink of abs, need no nodes of their own.
    resolved = refined(resolving)
    with contextlib.suppress(AccuracyError):
        plain = refined(request.grading).lattice
        if difference(measure(plain), measure(resolved.finer)) <= tolerance + resolved.error / 4:
            return CheckedLattice(plain, False)
    return CheckedLattice(resolved.lattice, True)
