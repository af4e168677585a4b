"""Whether the probability reaches an end at which a typed rate was cut to 0.

Such an end reflects a run that the formulas would carry on, so the result depends on N in a way
that they do not show.
"""

import contextlib
import math
import warnings
from dataclasses import replace

import numpy as np

from nvmwf.core.exact.dynamics import dynamics_of
from nvmwf.core.lattices.table import OPEN, Thresholds
from nvmwf.core.models.base import STATIONARY, Model, Start
from nvmwf.core.models.observable import SHARE
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

_NOTICEABLE = 1e-3  # the probability of the end, relative to that of the likeliest state that moves
_LEAST = 1e-12  # a probability that no result shows
_EARLIER = 0.5 ** np.arange(8)[::-1]  # shares of the last time at which the end is watched


def cut_end_notes(
    model: Model, start: Start, times: Floats, thresholds: Thresholds = OPEN
) -> list[str]:
    """Return a sentence for each cut end on which the probability presses up to the last time."""
    dynamics = dynamics_of(model, start, times)
    last = float(dynamics.times.max())
    ends = [end for end in dynamics.model.cut_ends(last) if thresholds[end > 0] is None]
    if not ends or not (last or start == STATIONARY):
        return []
    pressed = set()
    with contextlib.suppress(AccuracyError):  # a note must not cost the result that it is about
        lattice, laws = replace(dynamics, times=last * _EARLIER).rough_laws(SHARE, thresholds)
        reached = lattice.count[dynamics.reachable(lattice, math.log(_LEAST))]
        ends = [end for end in ends if end in reached[[0, -1]]]
        per_state = (lattice.up + lattice.down > 0) / np.gradient(lattice.count)
        for law in laws if ends else ():
            chances = law.dense(lattice.size)
            least = max(_NOTICEABLE * float((chances * per_state).max()), _LEAST)
            pressed |= {end for end in ends if chances[-1 if end else 0] > least}
    return [_note(end) for end in sorted(pressed)]


def warn_of_cut_ends(
    model: Model, start: Start, times: Floats, thresholds: Thresholds = OPEN
) -> None:
    """Warn the caller of a public function."""
    for note in cut_end_notes(model, start, times, thresholds):
        warnings.warn(note, stacklevel=3)


def _note(end: int) -> str:
    if end:
        return (
            f"the probability presses on X = N = {end}, where up is cut to 0: raise agents or, "
            "if the limit is meant, multiply up by min(1, N - X)"
        )
    return (
        "the probability presses on X = 0, where down is cut to 0: "
        "if the limit is meant, multiply down by min(1, X)"
    )
