"""What a method of drawing runs has to say of itself.

Each imports its kernels only when it draws, so that planning does not wait for numba. Its time is
estimated from where a run spends its events, with constants that were measured on one core of a
recent server. They are fixed, so that `auto` makes the same choice on every machine.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from nvmwf.core.exact.solution import SteppedRates
from nvmwf.core.lattices import OPEN, Grading, Lattice, full_lattice
from nvmwf.core.simulation.request import Request, run_states, stream_key
from nvmwf.core.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from nvmwf.core.exact.master import Solution

CHUNK_ROWS = 500_000  # bounds a job's memory, however many runs it has

Report = Callable[[float], object]  # hears how many runs are done

LATTICE_CHECK = 0.03  # seconds to check a graded lattice
_LONG_SWEEP = 2_000_000  # rows, beyond which it pays to wait for numba
_COARSE_RESOLUTION = 6.0  # of the lattice from which events are estimated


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
        from nvmwf.core.exact.master import resolved_moments

        observable, times = self.request.observable, self.request.times
        if self.is_exact:
            return self.request.dynamics.moments(observable)[0]
        return resolved_moments(self.lattice, self.lattice.values(observable), times)


REGISTERED: list[type[Method]] = []
_Kind = TypeVar("_Kind", bound=type[Method])


def register(kind: _Kind) -> _Kind:
    """Make a class a choice for the key `method`, once sampler.py imports its file."""
    REGISTERED.append(kind)
    return kind


class Activity(NamedTuple):
    """The nodes of a coarse lattice, the model's events near each, and the drift."""

    grading: Grading | None  # None if the lattice has every state
    nodes: Ints
    events: Floats
    drift: float  # (distance / spread)^2 of a whole run


@functools.lru_cache(maxsize=4)
def activity_of(request: Request) -> Activity:
    model, horizon = request.model, float(request.times[-1])
    if model.grading_obstacle():
        grading, lattice = None, full_lattice(model, request.start, request.thresholds)
    else:
        grading = request.grading
        lattice = grading.lattice(_COARSE_RESOLUTION, follow_drift=False)
    up, down = model.rates(lattice.count)
    total = np.where(lattice.up + lattice.down > 0, up + down, 0.0)
    if lattice.stationary or not horizon:
        dwell = horizon * lattice.initial()
    else:
        dwell = horizon * _occupation(lattice, 2 / horizon)
    squared = np.divide((up - down) ** 2, total, out=np.zeros(total.size), where=total > 0)
    along_the_way = replace(lattice, up=up, down=down).drift(np.gradient(lattice.count))
    drift = min(along_the_way, float((dwell * squared).sum()))
    return Activity(grading, lattice.count, dwell * total, drift)


def _occupation(lattice: Lattice, rate: float) -> Floats:
    """Return the distribution at an exponential time: the resolvent at one real s."""
    up, down, start = lattice.up, lattice.down, lattice.start
    below = _weights_behind(up[: start + 1], down[: start + 1], rate)
    above = _weights_behind(down[start:][::-1], up[start:][::-1], rate)
    weights = np.concatenate([below[::-1], [1.0], above])
    return np.asarray(weights / weights.sum())


def _weights_behind(onward: Floats, back: Floats, s: float) -> Floats:
    """Sweep to the last row. Return the others' weights relative to it, the nearest first."""
    ratios = np.empty(onward.size - 1)
    if onward.size > _LONG_SWEEP:
        _compiled_fill_ratios()(onward.copy(), back.copy(), s, ratios)
    else:
        _fill_ratios(onward.tolist(), back.tolist(), s, ratios)
    return np.asarray(np.cumprod(ratios[::-1]), dtype=np.float64)


def _fill_ratios(onward: Any, back: Any, s: float, ratios: Floats) -> None:
    """This is the elimination of exact/resolvent.py for one real s."""
    loss = 0.0
    for k in range(ratios.size):
        pivot = 1 / (onward[k] + (s + loss))
        loss, ratios[k] = back[k + 1] * (s + loss) * pivot, back[k + 1] * pivot


@functools.cache
def _compiled_fill_ratios() -> Callable[..., None]:
    from nvmwf.core.support.jit import Compiled

    return Compiled(_fill_ratios)
