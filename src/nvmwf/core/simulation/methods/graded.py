"""Gillespie's method on a graded lattice, which skips states and keeps a tolerance."""

import contextlib
from functools import cached_property

import numpy as np

from nvmwf.core.lattices.graded import first_resolution
from nvmwf.core.lattices.table import OPEN, Lattice
from nvmwf.core.simulation import cost
from nvmwf.core.simulation.lattice import CheckedLattice, checked_lattice, grading_obstacle
from nvmwf.core.simulation.methods.base import Method, register
from nvmwf.core.simulation.methods.gillespie import Gillespie
from nvmwf.core.support.errors import AccuracyError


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
        return cost.LATTICE_CHECK

    def estimated_states(self) -> int:
        return 0

    def estimated_events(self) -> float:
        """A step over a gap g stands for g^2 events of the model."""
        activity, resolution = cost.activity(self.request), first_resolution(self.request.tolerance)
        assert activity.grading
        gaps = [activity.grading.gap(node, resolution) for node in activity.nodes.tolist()]
        return float((activity.events / np.array(gaps, dtype=float) ** 2).sum())

    @cached_property
    def lattice(self) -> Lattice:
        return self._checked.lattice

    @cached_property
    def _checked(self) -> CheckedLattice:
        # The runs depend on the last digits of this check, so the solver takes no short cut.
        return checked_lattice(self.request, self.request.times, every_row=True)
