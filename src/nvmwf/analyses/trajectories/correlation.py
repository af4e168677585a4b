"""The spectrum and the autocorrelation of the stationary chain.

Both follow from H(s) = <v, -Q (s - Q)^-1 v>, a sum of positive weights over s + rate. It is
taken on the chain of the steps between rows, which has no mean to subtract: so the spectrum
keeps its relative accuracy at any frequency.
"""

import math

import numpy as np

from nvmwf.core.exact.laplace.contour import windows
from nvmwf.core.exact.laplace.inversion import CheckedContour, accepted_error
from nvmwf.core.exact.laplace.row import sweep
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Complexes, Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.split import (
    add,
    fill,
    in_groups,
    joined,
    load,
    multiply,
    plus,
    scale,
    split_zeros,
    store,
)

_ACCEPTED = 1e-8  # the error of a result
_NODES_AT_ONCE = 256  # so that a sweep's work stays in the processor's cache
_SPAN, _OPENING = 45.0, 1.0  # of a contour; the stationary chain has no drift that narrows it
_UNVISITED = 1e-200  # the stationary probability of a row that is left out
_SLOWEST = 1e-140  # a frequency, relative to the fastest rate, whose square still fits a float


class Fluctuations:
    """Those of `values` on a stationary lattice. Each method also returns its estimated error."""

    def __init__(self, lattice: Lattice, values: Floats) -> None:
        law = lattice.initial()
        first, last = np.flatnonzero(law > _UNVISITED)[[0, -1]]
        rows, flows = slice(first, last + 1), (law * lattice.up)[first:last]
        self.variance = float(law @ (values - law @ values) ** 2)
        up, down, rises = lattice.up[rows], lattice.down[rows], np.diff(values[rows])
        self._forwards = up[:-1], down[1:], flows, rises
        self._backwards = tuple(x[::-1].copy() for x in (down[1:], up[:-1], flows, rises))
        self._slowest = _SLOWEST * float((up + down).max() or 1.0)

    def spectrum(self, frequencies: Floats) -> tuple[Floats, float]:
        """Return the one-sided power, -4 Im H(i w) / w. A sweep from the other end checks it."""
        angular = np.maximum(2 * math.pi * frequencies, self._slowest)
        power, check = (
            -4 * _transform(chain, 1j * angular).imag / angular + 0.0
            for chain in (self._forwards, self._backwards)
        )
        error = float((np.abs(power - check) / np.maximum(power, 1e-300)).max()) + 1e-14
        if not error <= _ACCEPTED:
            raise AccuracyError("the spectrum does not fit in a float: rescale the rates")
        return power, error

    def autocorrelation(self, lags: Floats) -> tuple[Floats, float]:
        """Return it and its absolute error. What it lacks of 1 transforms to H / (s variance)."""
        if not self.variance:
            raise ValueError(
                "model: its stationary law is a single state, which has no correlation"
            )
        rising, places = np.unique(lags, return_inverse=True)
        (lost, errors), rows = np.zeros((2, rising.size)), self._forwards[0].size
        for window in windows(rising, _SPAN):
            contour = CheckedContour(rising[window], _OPENING, rows)
            transform = _transform(self._forwards, contour.nodes) / (contour.nodes * self.variance)
            lost[window], errors[window], _ = contour.invert(transform)
        if not (error := float(errors.max()) + 1e-14) <= max(_ACCEPTED, accepted_error(rows)):
            raise AccuracyError("the autocorrelation does not converge: lower the epsilons")
        return np.clip(1 - lost[places], 0.0, 1.0), error


def _transform(chain: tuple[Floats, ...], shifts: Complexes) -> Complexes:
    parts = []
    for s in in_groups(shifts, _NODES_AT_ONCE):
        sums = split_zeros(3, s.shape[1])
        _add_quadratic(chain, s, sums)
        parts.append(joined(sums[0]))
    return np.concatenate(parts)


@Compiled
def _add_quadratic(chain: tuple[Floats, ...], shifts: Floats, sums: Floats) -> None:
    """Add up H(s) = sum of c(e) z(e)^2 q(e) over the steps e from row e to row e + 1.

    With the step's rates b(e) and d(e), its stationary flow c(e) and its rise g(e) in v:

        q(e) = 1 / (d(e) + s + K(e)),   K(e + 1) = b(e + 1) (s + K(e)) q(e),   K(0) = b(0)
        z(e + 1) = g(e + 1) + d(e) q(e) z(e),   z(0) = g(0)
    """
    (up, down, flows, rises), total, loss, carried = chain, sums[0], sums[1], sums[2]
    fill(loss, up[0] if up.size else 0.0)
    for e in range(up.size):
        back = up[e + 1] if e + 1 < up.size else 0.0
        for n in range(shifts.shape[1]):
            pivot, beyond = sweep(load(shifts, n), load(loss, n), down[e], back)
            z = plus(load(carried, n), rises[e])
            solved = multiply(z, pivot)
            store(loss, n, beyond)
            store(carried, n, scale(solved, down[e]))
            store(total, n, add(load(total, n), scale(multiply(z, solved), flows[e])))
