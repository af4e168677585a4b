"""The factors of s - Q in every row, kept so that many steps can use them."""

from nvmwf.core.exact.laplace.row import sweep
from nvmwf.core.lattices.table import Lattice
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.jit import Compiled
from nvmwf.core.support.simd import WIDTH, load, store
from nvmwf.core.support.split import add, divide, fill, split_empty


def pivot_tables(lattice: Lattice, nodes: Floats, with_diagonals: bool) -> tuple[Floats, Floats]:
    """Return q(k), and perhaps the resolvent's diagonal 1 / (s + L(k) + R(k)), by contour and row.

    `nodes` has a split array for each contour.
    """
    contours, _, size = nodes.shape
    pivots = split_empty(contours, lattice.size, size)
    diagonals = split_empty(contours, lattice.size if with_diagonals else 0, size)
    _fill_tables(lattice.up, lattice.down, nodes, pivots, diagonals, split_empty(size))
    return pivots, diagonals


@Compiled
def _fill_tables(
    up: Floats, down: Floats, nodes: Floats, pivots: Floats, diagonals: Floats, loss: Floats
) -> None:
    """Sweep up for q and s + L, and then down to add R."""
    for contour in range(len(nodes)):
        s, q, diagonal = nodes[contour], pivots[contour], diagonals[contour]
        fill(loss, down[0])
        for k in range(up.size):
            onward, back = up[k], down[k + 1] if k + 1 < up.size else 0.0
            for n in range(0, s.shape[1], WIDTH):
                pivot, beyond = sweep(load(s, n), load(loss, n), onward, back)
                if diagonal.size:
                    store(diagonal[k], n, add(load(s, n), load(loss, n)))
                store(q[k], n, pivot)
                store(loss, n, beyond)
        fill(loss, up[-1])
        for k in range(len(diagonal) - 1, -1, -1):
            onward, back = down[k], up[k - 1] if k else 0.0
            for n in range(0, s.shape[1], WIDTH):
                store(diagonal[k], n, divide(1.0, add(load(diagonal[k], n), load(loss, n))))
                store(loss, n, sweep(load(s, n), load(loss, n), onward, back)[1])
