"""Laws that are carried through fixed steps of the solver's method, Radau IIA."""

import numpy as np

from nvmwf.core.exact.time_dependent.radau import radau_step
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import OFFSET, Floats, Ints, safe_log
from nvmwf.core.support.jit import Compiled
from nvmwf.fitting.likelihood.timeline.steps import FixedSteps

_IMPOSSIBLE = 1e10 * OFFSET  # a smaller probability is only what the steps add to every state


def carry(rates: Floats, lengths: Floats, offset: Ints, laws: Floats) -> Floats:
    """Take each of `laws` through its steps, in place. Return a bound on what each has lost.

    `rates` has the axes (time, up or down, state).
    """
    lost = np.zeros(len(laws))
    _carry(rates, lengths, offset, laws, lost, np.empty((laws.shape[1], 4, 3)))
    return lost


@Compiled
def _carry(
    rates: Floats, lengths: Floats, offset: Ints, laws: Floats, lost: Floats, work: Floats
) -> None:
    for n in range(len(laws)):
        law = laws[n : n + 1]
        for step in range(offset[n], offset[n + 1]):
            nodes = (3 * step, 3 * step + 1, 3 * step + 2)
            lost[n] += radau_step(rates, nodes, lengths[step], law, law, work)


def log_of(probabilities: Floats) -> Floats:
    """A negative value is all error. Its size stands in for it, until shorter steps show that."""
    sizes = np.abs(probabilities)
    return safe_log(np.where(sizes > _IMPOSSIBLE, sizes, 0.0))


class SteppedChain:
    """A lattice with a row of rates for each instant of the `steps`.

    `backwards` steps a function v of the state. Its first value and its differences obey a master
    equation too, with the rate down(k) upwards and up(k - 1) downwards (Siegmund's dual).
    """

    def __init__(self, lattice: Lattice, steps: FixedSteps, backwards: bool = False) -> None:
        up, down = lattice.up, lattice.down
        if backwards:
            up, down = down, np.roll(up, 1, axis=1)  # the last state's rate up is 0
        self._rates, self._steps, self._backwards = np.stack([up, down], axis=1), steps, backwards

    def advance(self, logs: Floats, row: int, wanted: Floats | None = None) -> Floats:
        """Return `logs` after the gap before `row`."""
        first, stop = self._steps.offset[row : row + 2]
        rates, lengths = self._rates[3 * first : 3 * stop], self._steps.lengths[first:stop]
        if not (lengths.size and np.isfinite(largest := logs.max())):
            return logs
        values = np.exp(logs - largest)[None]
        if self._backwards:
            rates, lengths = rates[::-1].copy(), lengths[::-1].copy()
            values = np.diff(values, prepend=0.0)
        carry(rates, lengths, np.array([0, lengths.size]), values)
        return np.asarray(log_of(values.cumsum() if self._backwards else values[0]) + largest)
