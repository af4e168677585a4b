"""States from which a run will never reach a threshold, by interval arithmetic over all of time."""

import numpy as np

from nvmwf.core.exact.passage_in_time.absorption import StoppedChain
from nvmwf.core.support.arrays import Bools, Floats, Ints

_END_OF_TIME = 1e100  # a rate that has died out by then is taken to stay so
_NO_EVENT = 1e-12  # an expected number of events that no result shows
_SPANS = 12  # into which the rest of time is cut, so that the bounds follow a power of t
_CHUNK = 2**12  # states


class Traps:
    """Only the rates that die out in the long run are looked at again for earlier times."""

    def __init__(self, chain: StoppedChain) -> None:
        self._chain, rows = chain, np.arange(chain.states.size)
        self._lasts = self._may_act(rows, np.array([_END_OF_TIME / 10, _END_OF_TIME]))
        self._dying = rows[~self._lasts.all(axis=0)]

    def after(self, time: float) -> Bools:
        """Mark the rows from which no run arrives after `time`."""
        acts = self._lasts.copy()
        edges = np.geomspace(time, _END_OF_TIME, _SPANS + 1)
        acts[:, self._dying] = self._may_act(self._dying, edges)
        return self._cut_off(acts)

    def reached(self, times: Floats) -> int | None:
        """Return a state that runs can enter at these `times`, and that in the end traps them."""
        chain, rows = self._chain, np.arange(self._chain.states.size)
        up, down = np.any([chain.stopped_rates(rows, np.array([t])) > 0 for t in times], axis=0)
        lowest = np.flatnonzero(~down[: chain.start + 1])[-1]
        highest = chain.start + np.flatnonzero(~up[chain.start :])[0]
        found = lowest + np.flatnonzero(self._cut_off(self._lasts)[lowest : highest + 1])
        return (
            int(chain.states[found[np.abs(found - chain.start).argmin()]]) if found.size else None
        )

    def _cut_off(self, acts: Bools) -> Bools:
        (first, last), (up, down) = self._chain.ends, acts
        inner, is_cut_off = slice(first + 1, last), np.zeros(up.size, bool)
        downwards = np.logical_and.accumulate(down[inner])  # without a threshold the first is 0
        upwards = np.logical_and.accumulate(up[inner][::-1])[::-1]
        is_cut_off[inner] = ~(downwards | upwards)
        return is_cut_off

    def _may_act(self, rows: Ints, edges: Floats) -> Bools:
        """Tell, for up and for down, which rates may cause an event between the `edges`."""
        model, count = self._chain.model, self._chain.states[rows]
        events = np.empty((2, rows.size))
        for first in range(0, rows.size, _CHUNK):
            some = slice(first, first + _CHUNK)
            bounds = model.enclosures_in_time(count[some], edges[:-1], edges[1:])
            with np.errstate(over="ignore"):
                events[:, some] = [np.diff(edges) @ each.largest for each in bounds]
        return np.asarray((events > _NO_EVENT) & [count < model.agents, count > 0])
