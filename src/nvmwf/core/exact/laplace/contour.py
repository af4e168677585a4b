"""Invert a Laplace transform for a whole range of times, by quadrature of the Bromwich integral.

The method is the trapezoidal rule on a hyperbolic contour: Weideman and Trefethen, "Parabolic and
hyperbolic contours for computing the Bromwich integral", Math. Comp. 76, 1341 (2007). The
parameters are our own, as a drift narrows the angle.
"""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.core.support.arrays import Complexes, Floats, Ints

_SECOND_OPENING = 0.83  # the angle of the fine contour, relative to the rough one's
_LOG_ACCURACY = 34.0  # exp(-34) is a float's precision, give or take a digit
TERM_ROUNDING = 1e-14  # the relative error of a term of a contour's sum
_EVEN = 0.99  # steps within this ratio count as equal
# Of the vertical line, in units of the time: the period of its Fourier series, its distance from
# the imaginary axis, and the band of frequencies over which the weights fall off.
_PERIOD, _DISTANCE, _FALL_OFF = 7, 5.5, 12
_ALIASED = 300.0  # allows for f(8 t) / f(6 t)
_FALLEN = 5.5  # erfc is below 1e-14 there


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
