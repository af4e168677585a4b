"""One step of the Radau IIA method of order five, as one sweep over the states.

See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5. With the nodes c
and the matrix A of the method, W = A^-1, and Q_i the generator at t + c_i h, the stages solve

    sum_j W_ij (Y_j - p) = h Q_i Y_i,        p(t + h) = Y_3.

The last node is the step's end, so a chain that relaxes within the step arrives at the right law.
"""

import math

import numpy as np

from nvmwf.core.support.arrays import OFFSET, Floats
from nvmwf.core.support.jit import inlined, subroutine

Nodes = tuple[int, int, int]
Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

_R = math.sqrt(6)
NODES: Floats = np.array([(4 - _R) / 10, (4 + _R) / 10, 1.0])
_W: Matrix = (
    (2 + _R / 2, -6 / 5 + 29 * _R / 30, 2 / 5 - 4 * _R / 15),
    (-6 / 5 - 29 * _R / 30, 2 - _R / 2, 2 / 5 + 4 * _R / 15),
    (-1 + 8 * _R / 3, -1 - 8 * _R / 3, 5.0),
)
_HUGE = 1e50  # a matrix beyond it is scaled, so that its determinant cannot overflow
_W_ONES = (sum(_W[0]), sum(_W[1]), sum(_W[2]))


@subroutine
def radau_step(
    rates: Floats, nodes: Nodes, h: float, p: Floats, after: Floats, work: Floats
) -> float:
    """Step the laws in the rows of `p`, and return a bound on what has left their states.

    `rates` has the axes (time, up or down, state), and `nodes` picks three times. The 3 x 3 blocks
    of the states k are eliminated upwards, and substituted downwards.
    U_k and D_k are diagonal, with h times the rates up and down at the three nodes:

        S_0 = W + D_0,    M_k = S_k + U_k,    S_(k+1) = W + S_k M_k^-1 D_(k+1),
        g_k = M_k^-1 (W 1 p_k + U_(k-1) g_(k-1)),    Y_k = g_k + M_k^-1 D_(k+1) Y_(k+1).

    No rate is subtracted from another, so probability is conserved however stiff the chain is.
    """
    laws, states = p.shape
    up, down, inverses, g = rates[:, 0], rates[:, 1], work[:, :3], work[:, 3:]
    returned: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))  # S_k M_k^-1
    for k in range(states):
        u, d = _at(up, nodes, k, h), _at(down, nodes, k, h)
        s = (
            _plus_product(_W[0], returned[0], d),
            _plus_product(_W[1], returned[1], d),
            _plus_product(_W[2], returned[2], d),
        )
        inverse = _inverse(s, u)
        returned = (_row_times(s[0], inverse), _row_times(s[1], inverse), _row_times(s[2], inverse))
        inverses[k, 0, 0], inverses[k, 0, 1], inverses[k, 0, 2] = inverse[0]
        inverses[k, 1, 0], inverses[k, 1, 1], inverses[k, 1, 2] = inverse[1]
        inverses[k, 2, 0], inverses[k, 2, 1], inverses[k, 2, 2] = inverse[2]
        for n in range(laws):
            source = _scaled(_W_ONES, p[n, k] + OFFSET)
            if k:
                source = _plus_product(source, _at(up, nodes, k - 1, h), _vector(g[k - 1], n))
            g[k, n, 0], g[k, n, 1], g[k, n, 2] = _times(inverse, source)

    lost, nothing = 0.0, (0.0, 0.0, 0.0)
    for n in range(laws):
        y = _vector(g[states - 1], n)
        after[n, states - 1] = y[2]
        lost += _size(_plus_product(nothing, _at(up, nodes, states - 1, h), y))
        for k in range(states - 2, -1, -1):
            inverse = (_vector(inverses[k], 0), _vector(inverses[k], 1), _vector(inverses[k], 2))
            more = _times(inverse, _plus_product(nothing, _at(down, nodes, k + 1, h), y))
            y = (g[k, n, 0] + more[0], g[k, n, 1] + more[1], g[k, n, 2] + more[2])
            after[n, k] = y[2]
        lost += _size(_plus_product(nothing, _at(down, nodes, 0, h), y))
    return lost


@inlined
def _inverse(s: Matrix, diagonal: Vector) -> Matrix:
    """Invert s + diagonal by cofactors."""
    size = s[2][2] + diagonal[2]
    scale = 1 / size if size > _HUGE else 1.0
    a = _scaled((s[0][0] + diagonal[0], s[1][0], s[2][0]), scale)
    b = _scaled((s[0][1], s[1][1] + diagonal[1], s[2][1]), scale)
    c = _scaled((s[0][2], s[1][2], s[2][2] + diagonal[2]), scale)
    first = _cross(b, c)
    factor = scale / _dot(a, first)
    return _scaled(first, factor), _scaled(_cross(c, a), factor), _scaled(_cross(a, b), factor)


@inlined
def _at(rates: Floats, nodes: Nodes, k: int, h: float) -> Vector:
    return h * rates[nodes[0], k], h * rates[nodes[1], k], h * rates[nodes[2], k]


@inlined
def _vector(table: Floats, row: int) -> Vector:
    return table[row, 0], table[row, 1], table[row, 2]


@inlined
def _scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def _plus_product(a: Vector, b: Vector, c: Vector) -> Vector:
    return a[0] + b[0] * c[0], a[1] + b[1] * c[1], a[2] + b[2] * c[2]


@inlined
def _size(a: Vector) -> float:
    return abs(a[0]) + abs(a[1]) + abs(a[2])


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _times(m: Matrix, a: Vector) -> Vector:
    return _dot(m[0], a), _dot(m[1], a), _dot(m[2], a)


@inlined
def _row_times(a: Vector, m: Matrix) -> Vector:
    return (
        _dot(a, (m[0][0], m[1][0], m[2][0])),
        _dot(a, (m[0][1], m[1][1], m[2][1])),
        _dot(a, (m[0][2], m[1][2], m[2][2])),
    )
