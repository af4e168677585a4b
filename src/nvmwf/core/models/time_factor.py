"""Find a factor f(t) that both rates share, by the syntax of their formulas."""

import ast
import functools
from collections import Counter
from typing import NamedTuple

from nvmwf.core.models.formula import Formula


class _Product(NamedTuple):
    """A formula as the `rest`, which has no t, times powers of `factors` that have no state."""

    factors: Counter[str]
    rest: ast.expr


@functools.lru_cache(maxsize=16)
def without_shared_factor(up: Formula, down: Formula) -> list[str] | None:
    """Return the texts of both rates without f(t), or None if t enters in another way."""
    products = [_as_product(formula.tree) for formula in (up, down)]
    if products[0] is None or products[1] is None:
        return None
    if products[0].factors != products[1].factors and "0" not in (up.text, down.text):
        return None
    return [ast.unparse(product.rest) for product in products if product]


def _as_product(node: ast.expr) -> _Product | None:
    names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    if "t" not in names:
        return _Product(Counter(), node)
    if isinstance(node, ast.BinOp) and (product := _of_operation(node)):
        return product
    return None if names & {"X", "x"} else _Product(Counter([ast.dump(node)]), ast.Constant(1))


def _of_operation(node: ast.BinOp) -> _Product | None:
    left, right = _as_product(node.left), _as_product(node.right)
    if left is None or right is None:
        return None
    factors = left.factors.copy()
    if isinstance(node.op, ast.Mult):
        factors.update(right.factors)
    elif isinstance(node.op, ast.Div):
        factors.subtract(right.factors)
    elif isinstance(node.op, ast.Pow) or factors != right.factors:  # a sum needs it in each term
        return None
    return _Product(factors, ast.BinOp(left.rest, node.op, right.rest))
