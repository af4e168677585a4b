"""A checked description of what to sample."""

from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import ArrayLike

from nvmwf.core.exact.dynamics import Dynamics, dynamics_of
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE, Grading
from nvmwf.core.lattices.table import OPEN, Thresholds
from nvmwf.core.models.base import Model, Start, checked_start
from nvmwf.core.models.observable import SHARE, Observable, checked_observable
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats

TOLERANCES = (1e-6, 0.1)


@dataclass(frozen=True, eq=False)
class Request:
    """One parameter set and the times at which it is observed."""

    model: Model
    start: Start
    times: Floats
    observable: Observable = SHARE
    tolerance: float = DEFAULT_TOLERANCE  # 0 once a method is chosen that does not use it
    thresholds: Thresholds = OPEN

    @cached_property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.model, self.start, self.times)

    @cached_property
    def on_clock(self) -> "Request":
        """The request without a factor f(t) that both rates share, at the times of its clock."""
        if self.dynamics.model is self.model:
            return self
        return replace(self, model=self.dynamics.model, times=self.dynamics.times)

    @cached_property
    def grading(self) -> Grading:
        return Grading.of(self.model, self.start, self.times, self.thresholds)

    @property
    def problem(self) -> tuple[Model, Start, Floats, Thresholds, Observable]:
        """All that decides whether a graded lattice can stand for the model."""
        dynamics = self.dynamics
        return dynamics.model, dynamics.start, dynamics.times, self.thresholds, self.observable

    @classmethod
    def checked(
        cls,
        model: Model,
        start: object,
        times: ArrayLike,
        alpha: object = None,
        tolerance: object = DEFAULT_TOLERANCE,
        observable: object = None,
    ) -> "Request":
        return cls(
            model,
            checked_start(model, start),
            checks.times(times, increasing=True),
            checked_observable(alpha, observable, model.agents, model.parameters),
            checks.real("tolerance", tolerance, *TOLERANCES),
        )


class Parameters(dict[str, float]):
    """A model's parameters in the `attrs` of its runs, which lead back to the model and the start.

    In a file or another process they are a plain dict.
    """

    def __init__(self, model: Model, start: Start) -> None:
        super().__init__(model.parameters)
        self.model, self.start = model, start

    def __deepcopy__(self, memo: object) -> "Parameters":
        return Parameters(self.model, self.start)  # pandas copies `attrs` at every operation

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        return dict, (dict(self),)
