"""Invert a Laplace transform for a whole range of times, by quadrature of the Bromwich integral.

The method is the trapezoidal rule on a hyperbolic contour: Weideman and Trefethen, "Parabolic and
hyperbolic contours for computing the Bromwich integral", Math. Comp. 76, 1341 (2007). The
parameters are our own, as a drift narrows the angle.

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

from nvmwf.core.support.arrays import OFFSET, Complexes, Floats, Ints
from nvmwf.core.support.progress import when_slow

_SECOND_OPENING = 0.83  # the angle of the fine contour, relative to the rough one's
_LOG_ACCURACY = 34.0  # exp(-34) is a float's precision, give or take a digit
TERM_ROUNDING = 1e-14  # the relative error of a term of a contour's sum
_EVEN = 0.99  # steps within this ratio count as equal
# Of the vertical line, in units of the time: the period of its Fourier series, its distance from
# the imaginary axis, and the band of frequencies over which the weights fall off.
_PERIOD, _DISTANCE, _FALL_OFF = 7, 5.5, 12
_ALIASED = 300.0  # allows for f(8 t) / f(6 t)
_FALLEN = 5.5  # erfc is below 1e-14 there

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

SPAN = 5.0  # of the steps that share a contour
_BYTES_A_TIER = 64e6  # a larger table trades time for memory
_BYTES_A_NODE = 128  # in one block of a table
_EVEN_NODES = 24  # in the place of the first tier's, if all steps are equal
_LARGE_BITS = 4  # blocks of more rows than this power of 2 take most of a draw's time


class Contour(NamedTuple):
    """f(t) is the real part of sum(weights * exp(nodes * t) * F(nodes))."""

    nodes: Complexes
    weights: Complexes

    def factors(self, times: Floats | float) -> Complexes:
        """Return the matrix that takes F(nodes) to f(times)."""
        return np.asarray(self.weights * np.exp(np.outer(times, self.nodes)))


def hyperbolas(
    first: float, last: float, opening: float, growths: tuple[float, float]
) -> tuple[Contour, Contour]:
    """Return a rough and a fine contour, whose difference estimates the error.

    One has the trapezoidal rule and the other the midpoint rule. Those err to opposite sides, so
    their difference does not vanish where both are off.
    """
    rough = _hyperbola(first, last, opening, growths[0], offset=0.0)
    rough.weights[0] /= 2
    return rough, _hyperbola(first, last, opening * _SECOND_OPENING, growths[1], offset=0.5)


def _hyperbola(first: float, last: float, opening: float, growth: float, offset: float) -> Contour:
    """Return even steps along a hyperbola that serves first <= t <= last.

    F must stay moderate up to the angle `opening` left of the imaginary axis. The
    stronger a chain's drift, the smaller that angle, and the more nodes it takes.
    Step, angle and length give the errors at both edges of the strip of analyticity
    and the truncation error the same size, exp(-_LOG_ACCURACY). The terms exceed
    the function by about exp(`growth`), which trades nodes for rounding.
    """
    budget = 2 * _LOG_ACCURACY + growth
    step = 2 * math.pi * opening / budget
    angle = opening * (_LOG_ACCURACY + growth) / budget
    scale = growth / last
    length = math.acosh((1 + _LOG_ACCURACY / (scale * first)) / math.sin(angle))
    phase = 1j * step * np.arange(offset, length / step + 0.5) - angle
    return Contour(scale * (1 + np.sin(phase)), np.cos(phase) * complex(step * scale / math.pi))


def interleaved(last: float, opening: float, size: int, accuracy: float = 21.0) -> Contour:
    """Return `size` nodes on a hyperbola for times up to `last`, as two rules in one.

    The even nodes are the trapezoidal rule and the odd ones the midpoint rule, each with an
    error of about exp(-accuracy) and half the weight. More nodes reach earlier times.
    """
    growth = 6.0 + 5.0 * opening  # a wide contour has rounding to spare
    budget = 2 * accuracy + growth
    step, scale = math.pi * opening / budget, growth / last
    phase = 1j * step * np.arange(size) - opening * (accuracy + growth) / budget
    weights = np.cos(phase) * complex(step * scale / math.pi)
    weights[0] /= 2
    return Contour(scale * (1 + np.sin(phase)), weights)


def two_rules(terms: Complexes) -> tuple[Floats, Floats]:
    """Return the sum of each row of an interleaved contour's `terms`, and its error."""
    even, odd = terms[:, 0::2].real.sum(axis=1), terms[:, 1::2].real.sum(axis=1)
    rounding = TERM_ROUNDING * np.abs(terms.view(np.float64)).sum(axis=1) + np.abs(terms[:, -1])
    return even + odd, np.abs(even - odd) + rounding


def line(time: float, size: int) -> tuple[Contour, Contour]:
    """Return a rough and a fine rule on the same `size` nodes of a vertical line, for one time.

    Right of the imaginary axis no drift makes the transform grow. The sum is a Fourier series
    of period `_PERIOD`, cut off so smoothly that the jump at t = 0 does not ring as far as
    `time`. That takes 150 nodes; the others resolve what passes by within the step.

    Two errors would be the same in both rules, so the rough one gets an estimate of each on top.
    One is the rounding, which goes as the first and largest term. The other is the aliased
    exp(-38.5) f(8 t), which matters in a tail that is about to fill: the same sum at -t holds
    exp(-38.5) f(6 t) alone.
    """
    frequencies = 2 * math.pi / _PERIOD * np.arange(size)
    nodes = np.asarray((_DISTANCE + 1j * frequencies) / time, np.complex128)
    rules = []
    for cutoff in (0.9 * frequencies[-1], frequencies[-1]):
        window = [math.erfc((x - cutoff) / _FALL_OFF + _FALLEN) for x in frequencies]
        weights = np.array(window) / (_PERIOD * time)
        weights[0] /= 2
        rules.append(weights.astype(np.complex128))
    shared = _ALIASED * rules[1] * np.exp(-2 * nodes * time)
    shared[0] += TERM_ROUNDING * rules[1][0]
    return Contour(nodes, rules[0] + shared), Contour(nodes, rules[1])


def are_even(lengths: Floats) -> bool:
    """Tell whether the steps above 0 are all about equal, so that a short contour serves them."""
    return bool(lengths[lengths > 0].min(initial=np.inf) > _EVEN * lengths.max())


def group_steps(lengths: Floats, span: float) -> tuple[Ints, Floats]:
    """Group the steps above 0 within a ratio `span`; return each one's group, and their longest."""
    distinct, longest, begin = np.unique(lengths[lengths > 0]), [], 0
    while begin < distinct.size:
        begin = int(np.searchsorted(distinct, span * distinct[begin], side="right"))
        longest.append(distinct[begin - 1])
    return np.searchsorted(longest, lengths), np.array(longest)


def windows(times: Floats, span: float) -> list[Ints]:
    """Return the indices of the times in each group of `group_steps`."""
    groups, longest = group_steps(times, span)
    return [np.flatnonzero((groups == group) & (times > 0)) for group in range(longest.size)]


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


class Tier(NamedTuple):
    """A contour. `drift` is the largest (distance / spread)^2 of a step that it serves."""

    nodes: int
    opening: float
    drift: float


_TIERS = (  # ever narrower, each with the nodes that reach the accuracy of the transition sampler
    Tier(40, 1.48, 10),
    Tier(128, 0.75, 500),
    Tier(336, 0.35, 2e4),
    Tier(864, 0.15, 1e5),
    Tier(2960, 0.05, 1e6),
    Tier(10400, 0.016, 1e7),
)


class Steps(NamedTuple):
    """How the transition sampler covers the steps between observations with contours.

    It has each step's length and window, and the longest step that each window serves.
    """

    lengths: Floats
    windows: Ints
    longest: Floats

    @classmethod
    def of(cls, times: Floats) -> "Steps":
        lengths = np.diff(times, prepend=0.0)
        # Even steps differ in their last bits, which would make each a case of its own.
        typical = np.median(lengths)
        lengths[np.abs(lengths - typical) <= min(1e-15 * times[-1], 1e-7 * typical)] = typical
        windows, longest = group_steps(lengths, SPAN)
        return cls(lengths, windows, longest if longest.size else np.ones(1))

    @property
    def tiers(self) -> tuple[Tier, ...]:
        """The contours to try in turn. Even steps need a shorter one."""
        even = ((self.lengths == 0) | (1.01 * self.lengths > self.longest[self.windows])).all()
        return (_TIERS[0]._replace(nodes=_EVEN_NODES), *_TIERS[1:]) if even else _TIERS

    def layout(self, rows: int, nodes: int) -> tuple[int, int]:
        """Return how many tables to keep at a time, and log2 of the rows in their blocks."""
        excess = rows * nodes * _BYTES_A_NODE / _BYTES_A_TIER
        visits = 1 + np.count_nonzero(self.windows[1:] != self.windows[:-1])
        slots = self.longest.size if visits > self.longest.size + 2 else 1
        bits = max(math.ceil(math.log2(excess * slots)), 0)
        return slots, bits - 1 if bits > _LARGE_BITS else bits  # half the block, twice the memory
