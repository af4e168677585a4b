"""Invert a Laplace transform together with a bound on the error, on ever narrower contours.

A contour's sum has three errors, and none of them may escape by chance:

- Rounding, where the terms far exceed their sum. It is at most the sum of their sizes, times the
  relative noise of the transform. That noise is what remains of a second difference across three
  nearly equal values of s, and is measured at eight nodes.
- Truncation, which is about the last term.
- The step of the rule, under strong drift. It shows as the difference from a second contour. That
  oscillates in t, so its slope counts too: the two do not vanish together.

A narrower contour mends the last two, but adds to the first.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.laplace.contour import hyperbolas, windows
from nvmwf.core.support.arrays import OFFSET, Complexes, Floats, Ints
from nvmwf.core.support.progress import when_slow

# Of ever narrower contours: the ratio of the last time to the first, and the opening angle.
_CONTOURS = ((45.0, 1.4), (6.0, 1.0), (1.6, 0.6), (1.6, 0.15), (1.6, 0.04), (1.6, 0.02))
WIDEST = _CONTOURS[0][1]
_GROWTHS = 5.0, 3.0  # the rough contour bears more drift, and the fine one rounds less
_PROBES = 8
_NUDGE = 1e-14  # of s, for each row: it changes every rounding, and its square does not show
_LEAST_NOISE = 3e-16
_ACCEPTED, _ACCEPTED_A_ROW = 1e-10, 1e-13  # a relative error: at the least, and for each row
_PHASE = 30.0  # about the radians through which the step's error has turned by the time t
_TIMES_AT_ONCE = 10_000  # bounds the memory


class Inverse(NamedTuple):
    """A function at some times, its absolute error, and what of it no narrower contour removes."""

    value: Floats
    error: Floats
    least_error: Floats


class CheckedContour:
    """A hyperbola for the rising `times`, and the further `nodes` that check it."""

    def __init__(
        self, times: Floats, opening: float, rows: int, growths: tuple[float, float] = _GROWTHS
    ) -> None:
        self._times = times
        self._rough, self.fine = hyperbolas(times[0], times[-1], opening, growths)
        self._right = int((self.fine.nodes.real > 0).sum())  # no drift makes a transform grow there
        self._probes = np.linspace(0, max(self._right, _PROBES) - 1, _PROBES).astype(np.int64)
        probed, nudge = self.fine.nodes[self._probes], _NUDGE * rows
        self._both = np.concatenate([self.fine.nodes, self._rough.nodes])
        self.nodes = np.concatenate([self._both, probed * (1 - nudge), probed * (1 + nudge)])

    def invert(self, transform: Complexes) -> Inverse:
        """Take a transform at the `nodes`, or a column for each of several."""
        both, below, above = np.split(transform, [self._both.size, -_PROBES])
        fine, probed, found = both[: self.fine.nodes.size], both[self._probes], []
        noise = np.abs(below - 2 * probed + above).sum(axis=0)
        noise = _LEAST_NOISE + noise / (np.abs(probed).sum(axis=0) + OFFSET)
        for times in np.split(self._times, range(_TIMES_AT_ONCE, self._times.size, _TIMES_AT_ONCE)):
            factors = self.fine.factors(times)
            apart = np.hstack([factors, -self._rough.factors(times)])
            slope = apart * np.outer(times / _PHASE, self._both)
            of_step = np.hypot((apart @ both).real, (slope @ both).real)
            sizes = np.abs(factors)
            error = of_step + noise * (sizes @ np.abs(fine)) + sizes[:, -1:] @ np.abs(fine[-1:])
            least = noise * (sizes[:, : self._right] @ np.abs(fine[: self._right]))
            found.append([(factors @ fine).real, error, least])
        return Inverse(*np.concatenate(found, axis=1))


def accepted_error(rows: int) -> float:
    """Return the relative error that a result from so many rows may have."""
    return max(_ACCEPTED, _ACCEPTED_A_ROW * rows)


# Takes the indices of some times and an opening angle, and keeps what it finds there. Gives the
# relative `error` and `least_error` of each.
Attempt = Callable[[Ints, float], tuple[Floats, Floats]]


def narrow_until_accepted(
    label: str, times: Floats, attempt: Attempt, accepted: float, most_work: float = math.inf
) -> Floats:
    """Return the error at each of the rising `times`. It is too large where no contour serves.

    The work of a narrow contour is counted as the number of its attempts over its opening.
    """
    errors, is_pending = np.where(times == 0, 0.0, np.inf), times > 0
    with when_slow(label, times.size) as bar, np.errstate(all="ignore"):
        for span, opening in _CONTOURS:
            pending = windows(times * is_pending, span)
            if opening < WIDEST and len(pending) / opening > most_work:
                break
            for window in pending:
                errors[window], least = np.nan_to_num(attempt(window, opening), nan=np.inf)
                # The widest serves so many times that its rounding says little about the next.
                has_hope = (least <= accepted) | (opening == WIDEST)
                is_pending[window] = (errors[window] > accepted) & has_hope
                bar.update(int((errors[window] <= accepted).sum()))
    return errors
