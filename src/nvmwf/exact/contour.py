"""Quadrature that inverts a Laplace transform for a whole range of times."""

import math
from typing import NamedTuple

import numpy as np

from nvmwf.support.arrays import Complexes, Floats

_LOG_ACCURACY = 34.0
_GROWTH = 8.0  # trades nodes for rounding: terms exceed the result by at most exp(_GROWTH)


class Contour(NamedTuple):
    """f(t) is the real part of sum(weights * exp(nodes * t) * F(nodes))."""

    nodes: Complexes
    weights: Complexes

    def factors(self, times: Floats) -> Complexes:
        """Return the matrix that takes F(nodes) to f(times)."""
        return np.asarray(self.weights * np.exp(np.outer(times, self.nodes)))


def hyperbola(first: float, last: float, opening: float) -> Contour:
    """Return the trapezoidal rule on a hyperbola that serves first <= t <= last.

    F must stay moderate up to the angle `opening` left of the imaginary axis. The
    stronger a chain's drift, the smaller that angle, and the more nodes it takes.
    Step, angle and length give the errors at both edges of the strip of analyticity
    and the truncation error the same size, exp(-_LOG_ACCURACY).
    """
    budget = 2 * _LOG_ACCURACY + _GROWTH
    step = 2 * math.pi * opening / budget
    angle = opening * (_LOG_ACCURACY + _GROWTH) / budget
    scale = _GROWTH / last
    length = math.acosh((1 + _LOG_ACCURACY / (scale * first)) / math.sin(angle))
    phase = 1j * step * (np.arange(math.ceil(length / step), dtype=np.complex128) + 0.5) - angle
    return Contour(scale * (1 + np.sin(phase)), np.cos(phase) * complex(step * scale / math.pi))
