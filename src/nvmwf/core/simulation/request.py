"""What to sample, and its random streams, which are keyed on the seed, the set and the run."""

import hashlib
import json
import secrets
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nvmwf.core.exact.solution import Dynamics, dynamics_of
from nvmwf.core.lattices import DEFAULT_TOLERANCE, OPEN, Grading, Thresholds
from nvmwf.core.models.base import Model, Start, checked_start
from nvmwf.core.models.observable import SHARE, Observable, checked_observable
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats

TOLERANCES = (1e-6, 0.1)

MAX_SEED = 2**128 - 1

Seed = int | np.random.Generator | None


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


def whole_seed(seed: Seed) -> int:
    """Return the seed itself, one drawn from a generator, or a fresh one."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return checks.whole("seed", seed, 0, MAX_SEED)


def stream_key(*values: object) -> int:
    """Return a 128-bit Philox key for these JSON values."""
    return int.from_bytes(hashlib.sha256(json.dumps(values).encode()).digest()[:16], "little")


def run_states(key: int, runs: range) -> NDArray[np.uint64]:
    """Return a 256-bit generator state for each run.

    Philox is a bijection of its counter, here the run, so no two runs get the same state.
    """
    return np.random.Philox(key=key, counter=runs.start).random_raw((len(runs), 4))


def block_generator(key: int, block: int) -> np.random.Generator:
    """Return the NumPy generator of one block of runs, far from the counters of the states."""
    return np.random.Generator(np.random.Philox(key=key, counter=(block + 1) << 128))
