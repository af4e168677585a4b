"""States from which a run will never reach a threshold, by interval arithmetic over all of time."""

import numpy as np
from numpy.typing import ArrayLike

from nvmwf.core.exact.passage_in_time.absorption import StoppedChain
from nvmwf.core.exact.time_dependent.pieces import Pieces
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Bools, Floats, Ints, safe_log

END_OF_TIME = 1e100  # a rate that has died out by then is taken to stay so
_NO_EVENT = 1e-12  # an expected number of events that no result shows
_SPANS = 12  # into which the rest of time is cut, so that the bounds follow a power of t
_MOST_PIECES = 100  # of the past, in each of which the rates are looked at
_CERTAIN = 1e4  # the log of the odds of a step that has no rival
_CHUNK = 2**12  # states


class Traps:
    """Marks the rows that trap a run `in_the_end`, when some rates have died out."""

    def __init__(self, chain: StoppedChain) -> None:
        self.chain, rows = chain, np.arange(chain.states.size)
        self._lasts = self._may_act(rows, np.array([END_OF_TIME / 10, END_OF_TIME]))
        self._dying = rows[~self._lasts.all(axis=0)]  # only these are looked at again
        self.in_the_end = self._cut_off(self._lasts)

    def after(self, time: float) -> Bools:
        """Mark the rows from which no run arrives after `time`."""
        acts = self._lasts.copy()
        edges = np.geomspace(time, END_OF_TIME, _SPANS + 1)
        acts[:, self._dying] = self._may_act(self._dying, edges)
        return self._cut_off(acts)

    def reached(self, visited: slice, now: float) -> int | None:
        """Return a trap that runs have `visited`, or can enter from there by `now`."""
        if not self.in_the_end.any():
            return None
        rows, times = np.arange(self.in_the_end.size), self.chain.pieces(now).middle
        some = times[:: 1 + times.size // _MOST_PIECES, None]
        rates = sum(self.chain.stopped_rates(rows, t) for t in some)
        return self.nearest(_log_chances(_odds(rates, rates), visited))

    def nearest(self, log_chances: Floats) -> int | None:
        """Return the trap nearest to the start, of those that have a chance."""
        if not (rows := np.flatnonzero(self.in_the_end & (log_chances > -np.inf))).size:
            return None
        return int(self.chain.states[rows[np.abs(rows - self.chain.start).argmin()]])

    def log_chances(self, visited: slice, now: float) -> Floats:
        """Bound the chance of ever coming to each row, from the nearest that has been `visited`."""
        chain, rows = self.chain, np.arange(self.chain.states.size)
        if (rates := chain.without_factor) is not None:
            return _log_chances(_odds(rates, rates), visited)
        past, future = chain.pieces(now), np.geomspace(now, END_OF_TIME, _SPANS)
        if past.begin.size > _MOST_PIECES:
            past = Pieces(past.begin[:1], past.end[-1:])
        spans = np.append(past.begin, future[:-1]), np.append(past.end, future[1:])
        odds = np.empty((2, rows.size))
        for some in np.split(rows, range(_CHUNK, rows.size, _CHUNK)):
            up, down = chain.model.enclosures_in_time(chain.states[some], *spans)
            odds[:, some] = _odds([up.high, down.high], [up.low, down.low]).max(axis=1)
        return _log_chances(np.where(chain.is_inner, odds, -np.inf), visited)

    def _cut_off(self, acts: Bools) -> Bools:
        (first, last), (up, down) = self.chain.ends, acts
        inner, is_cut_off = slice(first + 1, last), np.zeros(up.size, bool)
        downwards = np.logical_and.accumulate(down[inner])  # without a threshold the first is 0
        upwards = np.logical_and.accumulate(up[inner][::-1])[::-1]
        is_cut_off[inner] = ~(downwards | upwards)
        return is_cut_off

    def _may_act(self, rows: Ints, edges: Floats) -> Bools:
        """Tell, for up and for down, which rates may cause an event between the `edges`."""
        model, count = self.chain.model, self.chain.states[rows]
        events = np.empty((2, rows.size))
        for first in range(0, rows.size, _CHUNK):
            some = slice(first, first + _CHUNK)
            bounds = model.enclosures_in_time(count[some], edges[:-1], edges[1:])
            with np.errstate(over="ignore"):
                events[:, some] = [np.diff(edges) @ each.largest for each in bounds]
        return np.asarray((events > _NO_EVENT) & [count < model.agents, count > 0])


def _odds(highest: ArrayLike, lowest: ArrayLike) -> Floats:
    """Return the log of the largest up / down, and of down / up, given bounds on both rates."""
    onward, back = (np.clip(bound, 0.0, checks.LARGEST) for bound in (highest, lowest))
    return np.asarray(safe_log(onward) - np.maximum(safe_log(back[::-1]), -_CERTAIN))


def _log_chances(odds: Floats, visited: slice) -> Floats:
    """A run gets beyond some rows with at most the product of their odds, before it turns back."""
    chances = np.zeros(odds.shape[1])
    upwards, downwards = odds[0, visited.stop - 1 : -1], odds[1, visited.start : 0 : -1]
    for way, found in (
        (upwards, chances[visited.stop :]),
        (downwards, chances[: visited.start][::-1]),
    ):
        found[:] = np.minimum.accumulate(np.minimum(np.cumsum(way), 0.0))
    return chances
