"""The elimination of one row of (s - Q) for a complex s: a step of the tridiagonal algorithm.

With the rates b(k) onward and d(k) back, and the loss L(k) to the rows that are eliminated,

    q(k) = 1 / (b(k) + s + L(k)),    L(k + 1) = d(k + 1) (s + L(k)) q(k).

Rates dwarf s, so a pivot formed as a difference of rates would lose s. This form never subtracts.
Every complex sweep of the solver calls it.
"""

from typing import Any

from nvmwf.core.support.jit import inlined
from nvmwf.core.support.split import add, divide, multiply, plus, scale


@inlined
def eliminate(s: Any, loss: Any, onward: float, factor: float) -> Any:
    """Return q(k) and (s + L(k)) q(k), each times `factor`."""
    net = add(s, loss)
    pivot = divide(factor, plus(net, onward))
    return pivot, multiply(net, pivot)


@inlined
def sweep(s: Any, loss: Any, onward: float, back: float) -> Any:
    """Return q(k) and L(k + 1). The passage from k to k + 1 has the transform f(k) = b(k) q(k)."""
    pivot, share = eliminate(s, loss, onward, 1.0)
    return pivot, scale(share, back)
