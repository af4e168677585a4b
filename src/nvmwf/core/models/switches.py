"""A product with step(...) is 0 where the step is, even if another factor is undefined there."""

import ast
from typing import Any

import numpy as np

from nvmwf.core.models.enclosure import Enclosure


def without_switches(node: ast.expr) -> tuple[ast.expr, list[ast.expr]]:
    """Return a product with 1 in the place of each switch among its factors, and the switches."""
    switches = []

    def replaced(factor: ast.expr) -> ast.expr:
        match factor:
            case ast.BinOp(left, ast.Mult(), right):
                return ast.BinOp(replaced(left), ast.Mult(), replaced(right))
            case ast.BinOp(left, ast.Div(), right):
                return ast.BinOp(replaced(left), ast.Div(), right)
            case ast.UnaryOp(sign, operand):
                return ast.UnaryOp(sign, replaced(operand))
        if not _is_switch(factor):
            return factor
        switches.append(factor)
        return ast.Constant(1)

    return replaced(node), switches


def _is_switch(node: ast.expr) -> bool:
    """These are step(a), 1 - step(a) and step(a) - step(b). A product with them is not rounded."""
    match node:
        case ast.BinOp(ast.Constant(1) | ast.Call(ast.Name("step")), ast.Sub(), right):
            node = right
    match node:
        case ast.Call(ast.Name("step")):
            return True
    return False


def switched(rest: Any, *switches: Any) -> Any:
    """Multiply numbers or enclosures, where a switch that is 0 wins over NaN and infinity."""
    for switch in switches:
        product = np.multiply(rest, switch)
        if isinstance(product, Enclosure):
            rest = product.only(Enclosure.of(switch).largest > 0)
        else:
            rest = np.where(switch == 0, 0.0, product)
    return rest
