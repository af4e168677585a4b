"""A factor f(t) that both rates share only changes the clock, to the integral of f."""

import functools
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.pieces import Pieces, smooth_pieces
from nvmwf.core.models.features import representative_states
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints

CLOCK_ERROR = 1e-9  # what the quadrature may add to the relative error of a moment
_NODES = 16  # of Gauss and Legendre's rule, which is exact to rounding on a smooth piece
_AGREED = 1e-12  # the relative difference at which halving the pieces has changed nothing
_MOST_HALVINGS = 5
_MOST_ITERATIONS = 60  # of the search for a time, in which bisection alone reaches the last digit


class SharedClock(NamedTuple):
    """The rates of `model` are f(t) times those of `constant`, whose sum is `total` in `state`."""

    model: RateModel
    constant: RateModel
    state: Ints
    total: float

    def factor(self, times: Floats) -> Floats:
        return self._rate(times) / self.total

    def readings(self, times: Floats) -> Floats:
        """Return the integral of f until each of `times`."""
        clock = self._integrated(times)[1] / self.total
        if clock.max() > checks.LARGEST:
            raise ValueError(
                f"times: the integral of the factor in t reaches {clock.max():g}: "
                "end the times earlier"
            )
        return np.where(clock < checks.SMALLEST, 0.0, clock)

    def times_of(self, readings: Floats, last: float) -> Floats:
        """Return when the clock shows these `readings`, all of which it does by the time `last`.

        This is Newton's method, with a bisection wherever a step leaves the bracket.
        """
        pieces = self._integrated(np.array([last]))[0]
        until = np.append(0.0, np.cumsum(self._events_in(pieces)))
        piece = np.clip(until.searchsorted(readings * self.total) - 1, 0, pieces.begin.size - 1)
        begin, wanted = pieces.begin[piece], readings * self.total - until[piece]
        low, high = begin.copy(), pieces.end[piece]
        times, pending = (low + high) / 2, np.arange(readings.size)
        for _ in range(_MOST_ITERATIONS):
            now = times[pending]
            excess = self._events_in(Pieces(begin[pending], now)) - wanted[pending]
            high[pending[excess > 0]], low[pending[excess < 0]] = now[excess > 0], now[excess < 0]
            with np.errstate(all="ignore"):
                newton = now - excess / self._rate(now)
            is_inside = (low[pending] <= newton) & (newton <= high[pending])
            times[pending] = np.where(is_inside, newton, (low + high)[pending] / 2)
            if not (pending := pending[np.abs(times[pending] - now) > _AGREED * now]).size:
                break
        return times

    def _integrated(self, times: Floats) -> tuple[Pieces, Floats]:
        """Return pieces on which the quadrature has converged, and the events until each time."""
        pieces = smooth_pieces(self.model, self.state, times).cut_at(np.unique(times))
        events = self._events_until(times, pieces)
        for _ in range(_MOST_HALVINGS):
            pieces, before = pieces.halved(), events
            events = self._events_until(times, pieces)
            if np.allclose(events, before, rtol=_AGREED, atol=0):
                break
        return pieces, events

    def _events_until(self, times: Floats, pieces: Pieces) -> Floats:
        until = np.append(0.0, np.cumsum(self._events_in(pieces)))
        return np.asarray(until[np.searchsorted(pieces.end, times, "right")])

    def _events_in(self, pieces: Pieces) -> Floats:
        half, integrals = (pieces.end - pieces.begin) / 2, np.zeros(pieces.begin.size)
        for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
            integrals += weight * half * self._rate(pieces.begin + half * (1 + node))
        return integrals

    def _rate(self, times: Floats) -> Floats:
        return np.asarray(np.add(*self.model.rates_at(self.state, times)))


@functools.lru_cache(maxsize=4)
def clock_of(model: RateModel) -> SharedClock | None:
    """Return the model's clock, unless t enters its rates in another way."""
    if not (constant := model.without_time_factor()):
        return None
    # Any state that moves shows f.
    states = representative_states(model.agents)
    total = np.add(*constant.rates(states))
    return (
        SharedClock(model, constant, states[[total.argmax()]], total.max()) if total.any() else None
    )


def on_own_clock(model: RateModel, times: Floats) -> tuple[RateModel, Floats] | None:
    """Return a constant model and its times, if those can stand for `model`."""
    return _on_own_clock(model, times.tobytes())


@functools.lru_cache(maxsize=4)
def _on_own_clock(model: RateModel, packed: bytes) -> tuple[RateModel, Floats] | None:
    clock = clock_of(model)
    return clock and (clock.constant, clock.readings(np.frombuffer(packed).copy()))
