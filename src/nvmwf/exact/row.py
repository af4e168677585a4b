"""One row of the solver's sweep, for eight values of s. Every table of transitions runs it."""

from typing import Any

from nvmwf.support.jit import inlined
from nvmwf.support.lanes import add, invert, multiply, scale


@inlined
def sweep(s: Any, loss: Any, onward: float, back: float) -> Any:
    """Return p = 1 / (b(k) + s + L(k)) and L(k + 1) = d(k + 1) (s + L(k)) p.

    The passage from k to k + 1 has the transform f(k) = b(k) p.
    """
    net = add(s, loss)
    pivot = invert((net[0] + onward, net[1]))
    return pivot, scale(multiply(net, pivot), back)
