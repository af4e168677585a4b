"""A factor f(t) that both rates share only changes the clock, to the integral of f."""

import functools

import numpy as np

from nvmwf.core.exact.time_dependent.pieces import Pieces, smooth_pieces
from nvmwf.core.models.states import representative_states
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints

CLOCK_ERROR = 1e-9  # what the quadrature may add to the relative error of a moment
_NODES = 16  # of Gauss and Legendre's rule, which is exact to rounding on a smooth piece
_AGREED = 1e-12  # the relative difference at which halving the pieces has changed nothing
_MOST_HALVINGS = 5


def on_own_clock(model: RateModel, times: Floats) -> tuple[RateModel, Floats] | None:
    """Return a constant model and its times, if those can stand for `model`."""
    return _on_own_clock(model, times.tobytes())


@functools.lru_cache(maxsize=4)
def _on_own_clock(model: RateModel, packed: bytes) -> tuple[RateModel, Floats] | None:
    times = np.frombuffer(packed).copy()
    if not (constant := model.without_time_factor()):
        return None
    # Any state that moves shows f.
    states = representative_states(model.agents)
    total = np.add(*constant.rates(states))
    if not total.any():
        return None
    state = states[[total.argmax()]]
    pieces = smooth_pieces(model, state, times).cut_at(np.unique(times))
    events = _events_until(times, model, state, pieces)
    for _ in range(_MOST_HALVINGS):
        pieces, before = pieces.halved(), events
        events = _events_until(times, model, state, pieces)
        if np.allclose(events, before, rtol=_AGREED, atol=0):
            break
    clock = events / total.max()
    if clock.max() > checks.LARGEST:
        raise ValueError(
            f"times: the integral of the factor in t reaches {clock.max():g}: end the times earlier"
        )
    return constant, np.where(clock < checks.SMALLEST, 0.0, clock)


def _events_until(times: Floats, model: RateModel, state: Ints, pieces: Pieces) -> Floats:
    half, integrals = (pieces.end - pieces.begin) / 2, np.zeros(pieces.begin.size)
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        integrals += (
            weight * half * np.add(*model.rates_at(state, pieces.begin + half * (1 + node)))
        )
    return np.append(0.0, np.cumsum(integrals))[np.searchsorted(pieces.end, times, "right")]
