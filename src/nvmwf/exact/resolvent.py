"""The master equation in Laplace space, by elimination that never subtracts.

Rates dwarf the Laplace variable s, so a pivot formed as a difference of rates would
lose s. These sweeps carry the net rate of loss to the eliminated side instead.
"""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from nvmwf.lattices.table import Lattice
from nvmwf.support.arrays import Complexes, Floats
from nvmwf.support.jit import Compiled
from nvmwf.support.lanes import WIDTH, even_and_odd, vector

_WIDTH = 32  # values of s abreast
_STRETCH = 256  # rows whose elimination stays in the cache


def solve(lattice: Lattice, source: Floats, shifts: Complexes, weights: Complexes) -> Floats:
    """For each row of `weights`, sum weight * source (s - Q)^-1 over s; return the real parts."""
    totals = np.zeros((len(weights), lattice.size))
    weights = np.pad(weights, ((0, 0), (0, -shifts.size % _WIDTH)))
    for s, *rules in zip(_abreast(shifts), *map(_abreast, weights), strict=True):
        entry, inflow = 0, np.zeros(_WIDTH, dtype=np.complex128)
        for block, handover in zip_longest(lattice.blocks(), lattice.handovers):
            values = (s, rules[0], inflow, rules[-1])
            lanes = np.concatenate([part for z in values for part in (z.real, z.imag)])
            rows = (lattice.up[block], lattice.down[block], source[block], totals[0, block])
            second = totals[1, block] if len(rules) > 1 else np.empty(0)
            first, last = _eliminate(*rows, second, int(entry - block.start), lanes)
            if handover:
                row, step, entry = handover
                inflow = last * lattice.up[row] if step > 0 else first * lattice.down[row]
    return totals


def _abreast(values: Complexes) -> Complexes:
    return np.resize(values, (-(-values.size // _WIDTH), _WIDTH))


class Transforms(NamedTuple):
    """Laplace transforms, with a row for each s."""

    moments: Complexes  # of <v - centre> and <(v - centre)^2>
    losses: Complexes  # below and above the start; at s = 0, the chances of leaking out there


def transforms(lattice: Lattice, values: Floats, centre: float, shifts: Complexes) -> Transforms:
    """Eliminate from both ends towards the start.

    The sums are nested into the elimination, so nothing of the lattice's size is stored.
    """
    up, down, start = lattice.up, lattice.down, lattice.start
    sums = np.array(
        [
            [_sweep(down, up, values, centre, 0, start, s) for s in _abreast(shifts)],
            [
                _sweep(up, down, values, centre, lattice.size - 1, start, s)
                for s in _abreast(shifts)
            ],
        ]
    ).reshape(2, -1, 3, 2, _WIDTH)
    # Axes: the side, then the loss rate and the two sums, then s.
    sides = np.moveaxis(sums[..., 0, :] + 1j * sums[..., 1, :], 2, 1).reshape(2, 3, -1)
    sides = sides[..., : shifts.size]
    pivot = shifts + sides[:, 0].sum(axis=0)
    own = (values[start] - centre) ** np.array([[1], [2]])
    return Transforms(((sides[:, 1:].sum(axis=0) + own) / pivot).T, (sides[:, 0] / pivot).T)


@Compiled
def _eliminate(
    up: Floats,
    down: Floats,
    source: Floats,
    total: Floats,
    second: Floats,
    entry: int,
    lanes: Floats,
) -> Complexes:
    """Add one block's weighted solution to `total`; return its first and last row.

    `down[0]` and `up[-1]` leak out of the block. `lanes` holds s, the weights, an inflow
    into row `entry`, and the weights for a `second` total unless that is empty, real and
    imaginary parts apart. The way back repeats the elimination stretch by stretch from
    saved carries, which beats storing it.
    """
    w, size = _WIDTH, up.size
    stretches = (size + _STRETCH - 1) // _STRETCH
    carries = np.empty((stretches, 4 * w))
    kept = np.empty((_STRETCH, 4 * w))  # inverse pivots and eliminated sources
    edges = np.empty((2, w), dtype=np.complex128)
    work = np.empty(13 * w)  # the carry (loss, inflow), s, weights, inflow, solution, terms
    for j in range(13 * w):
        work[j] = lanes[j - 4 * w] if 4 * w <= j < 10 * w else (1.0 if j < w else 0.0)

    for turn in range(2 * stretches - 1):
        stretch = min(turn, 2 * stretches - 2 - turn)
        for j in range(4 * w):
            if turn < stretches:
                carries[stretch, j] = work[j]
            work[j] = carries[stretch, j]
        first = stretch * _STRETCH
        stop = min(first + _STRETCH, size)
        for k in range(first, stop):
            if k == entry:
                for j in range(2 * w):
                    work[2 * w + j] += work[8 * w + j]
            b, d, fed, row = up[k], down[k], source[k], k - first
            for j in range(w):
                net_re, net_im = work[4 * w + j] + d * work[j], work[5 * w + j] + d * work[w + j]
                scale = 1.0 / ((net_re + b) ** 2 + net_im**2)
                re, im = (net_re + b) * scale, -net_im * scale
                work[j], work[w + j] = re * net_re - im * net_im, re * net_im + im * net_re
                x, y = work[2 * w + j] + fed, work[3 * w + j]
                x, y = re * x - im * y, re * y + im * x
                work[2 * w + j], work[3 * w + j] = b * x, b * y
                kept[row, j], kept[row, w + j] = re, im
                kept[row, 2 * w + j], kept[row, 3 * w + j] = x, y
        if turn < stretches - 1:
            continue
        for k in range(stop - 1, first - 1, -1):
            d, row = down[k + 1] if k + 1 < size else 0.0, k - first
            for j in range(w):
                re, im = d * kept[row, j], d * kept[row, w + j]
                x, y = work[10 * w + j], work[11 * w + j]
                x, y = (
                    kept[row, 2 * w + j] + re * x - im * y,
                    kept[row, 3 * w + j] + re * y + im * x,
                )
                work[10 * w + j], work[11 * w + j] = x, y
                work[12 * w + j] = work[6 * w + j] * x - work[7 * w + j] * y
            added = 0.0
            for j in range(12 * w, 13 * w):
                added += work[j]
            total[k] += added
            if second.size:
                terms = vector(lanes, 0) * 0.0
                for j in range(0, w, WIDTH):
                    terms = terms + (
                        vector(lanes, 6 * w + j) * vector(work, 10 * w + j)
                        - vector(lanes, 7 * w + j) * vector(work, 11 * w + j)
                    )
                even, odd = even_and_odd(terms)
                second[k] += even + odd
            if k == 0 or k == size - 1:
                for j in range(w):
                    edges[min(k, 1), j] = complex(work[10 * w + j], work[11 * w + j])
    return edges


@Compiled
def _sweep(
    outward: Floats,
    inward: Floats,
    values: Floats,
    centre: float,
    end: int,
    start: int,
    shifts: Complexes,
) -> Floats:
    """Eliminate the rows from `end` to `start`: the loss rate and two sums, re and im apart."""
    w = _WIDTH
    sums = np.empty(8 * w)  # fixed offsets in one array let the inner loop vectorise
    for j in range(6 * w):
        sums[j] = outward[end] if j < w else 0.0
    for j in range(w):
        sums[6 * w + j], sums[7 * w + j] = shifts[j].real, shifts[j].imag
    step = 1 if end < start else -1
    for k in range(end, start, step):
        enter, leave = outward[k + step], inward[k]
        first = values[k] - centre
        # The offset keeps sums over a stretch of zeros from turning subnormal, which is slow.
        first, second = first + 1e-250, first * first + 1e-250
        for j in range(w):
            net_re, net_im = sums[j] + sums[6 * w + j], sums[w + j] + sums[7 * w + j]
            pivot = net_re + leave
            scale = enter / (pivot * pivot + net_im * net_im)
            re, im = pivot * scale, -net_im * scale
            sums[j], sums[w + j] = re * net_re - im * net_im, re * net_im + im * net_re
            a, b = sums[2 * w + j] + first, sums[3 * w + j]
            sums[2 * w + j], sums[3 * w + j] = re * a - im * b, re * b + im * a
            a, b = sums[4 * w + j] + second, sums[5 * w + j]
            sums[4 * w + j], sums[5 * w + j] = re * a - im * b, re * b + im * a
    return sums[: 6 * w]
