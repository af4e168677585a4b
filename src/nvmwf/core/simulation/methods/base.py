"""What a method of drawing runs has to say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeVar

import numpy as np

from nvmwf.core.exact.dynamics import SteppedRates
from nvmwf.core.lattices.table import OPEN, Lattice, full_lattice
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import run_states, stream_key
from nvmwf.core.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution

CHUNK_ROWS = 500_000  # bounds a job's memory, however many runs it has

Report = Callable[[float], object]  # hears how many runs are done


class Drawn(NamedTuple):
    """X and N, with a row for each run and a column for each time."""

    X: Ints
    N: Ints
    last_event: Floats | None = None  # the time of each run's, which a passage needs


class Method(ABC):
    """One way to draw the runs of a request.

    A subclass gives `name`, `description`, `estimated_seconds` and `draw`, and an `obstacle` if it
    has limits. Its runs depend on its own file and on all that this imports.
    """

    name: ClassVar[str]  # the value of `method`
    description: ClassVar[str]  # completes "The runs were drawn by"
    is_biased: ClassVar[bool] = False  # whether it has an error that no tolerance bounds
    stops_at_thresholds: ClassVar[bool] = False  # whether it can draw passage times
    follows_time: ClassVar[bool] = False  # whether it takes rates that are constant on no clock

    def __init__(self, request: Request) -> None:
        self.request = request

    @classmethod
    def of(cls, request: Request) -> "Method":
        """Return the method for `request`. A factor f(t) of both rates goes into the times."""
        return cls(request.on_clock)

    # When it cannot serve

    def refusal(self) -> str | None:
        """Say why this method cannot serve the request, if it cannot."""
        if isinstance(self.request.dynamics, SteppedRates) and not self.follows_time:
            return "cannot follow rates that depend on t"
        if self.request.thresholds != OPEN and not self.stops_at_thresholds:
            return "cannot stop at a threshold"
        return self.obstacle()

    def obstacle(self) -> str | None:
        """Name a limit of this method alone that the request is beyond, if there is one."""
        return None

    def suits_auto(self) -> bool:
        return not self.is_biased

    def variants(self) -> list["Method"]:
        """Return the forms among which to choose. A tolerance of 0 says that none is needed."""
        return [type(self)(replace(self.request, tolerance=0))]

    # What it costs.

    @abstractmethod
    def estimated_seconds(self, runs: int) -> float:
        """Return the time of so many runs on one core, within a factor of two or so."""

    def estimated_seconds_of_steps(self) -> float:
        """Return the time that every job spends on choosing its steps in time."""
        return 0.0

    def estimated_states(self) -> int:
        """Return how many states it tabulates, if their number grows with N."""
        return 0

    # How it draws

    @abstractmethod
    def draw(self, key: int, runs: range, report: Report) -> Drawn:
        """Draw these runs from the random streams of `key`. No run may depend on the others."""

    @property
    def runs_at_a_time(self) -> int:
        return max(CHUNK_ROWS // self.request.times.size, 1)

    @cached_property
    def lattice(self) -> Lattice:
        """The states that the runs visit."""
        return full_lattice(self.request.model, self.request.start, self.request.thresholds)

    def first_rows(self, key: int, runs: range) -> Ints:
        """Return the row of the lattice where each run begins."""
        if not self.lattice.stationary:
            return np.full(len(runs), self.lattice.start)
        cumulative = np.cumsum(self.lattice.initial())
        bits = run_states(stream_key(key, "start"), runs)[:, 0]
        levels = (bits >> np.uint64(11)) * 2.0**-53  # a float has 53 bits
        return np.asarray(np.searchsorted(cumulative, levels * cumulative[-1], side="right"))

    # What its runs are

    @property
    def is_exact(self) -> bool:
        return not self.is_biased and not self.request.tolerance

    @property
    def metadata(self) -> dict[str, str]:
        """What is recorded with the runs, beside the name."""
        return {}

    def expected_moments(self) -> "Solution":
        """Return the moments of infinitely many runs."""
        from nvmwf.core.exact.unresolved import resolved_moments

        observable, times = self.request.observable, self.request.times
        if self.is_exact:
            return self.request.dynamics.moments(observable)[0]
        return resolved_moments(self.lattice, self.lattice.values(observable), times)


REGISTERED: list[type[Method]] = []
_Kind = TypeVar("_Kind", bound=type[Method])


def register(kind: _Kind) -> _Kind:
    """Make a class a choice for the key `method`, once choice.py imports its file."""
    REGISTERED.append(kind)
    return kind
