"""Arithmetic that a user has typed. It may come from a stranger, so it is never run as code.

Its syntax also shows a factor f(t) that both rates share, and a product with step(...), which is 0
where the step is even if another factor is undefined there.
"""

import ast
import difflib
import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.support.arrays import Floats, Ints

MAX_LENGTH = 500  # characters, spaces aside
_REMEMBERED = 200  # stretches of time at once, and bounds in all
_MAX_DEPTH = 120  # well within Python's limit on recursion

STATE_NAMES = ("X", "N", "x")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "pow": np.power,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "floor": np.floor,
    "mod": lambda a, b: np.mod(np.mod(a, b), b),  # the first can round up to b
    "step": lambda value: np.heaviside(value, 1.0),
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
}
# No parameter can have one of these names. Other functions are told apart by their bracket.
_ONLY_FUNCTIONS = ("exp", "log", "sqrt", "abs", "tanh", "min", "max")
RESERVED_NAMES = (*STATE_NAMES, "t", *_ONLY_FUNCTIONS)
_CONSTANTS = {"pi": np.float64(math.pi)}  # unless a parameter has the name
# The fewest and the most, if not one.
_ARGUMENTS = {"min": (2, math.inf), "max": (2, math.inf), "pow": (2, 2), "mod": (2, 2)}
# Only these can give the wrong sign by rounding: they vanish where their argument does not.
_CANCELLING = (np.add, np.subtract, np.sin, np.cos, np.log, np.log10)
_ROUNDING = 4 * np.finfo(float).eps  # what a few operations leave, as a share of their operands
_DROP_ROUNDING = "drop rounding"  # a key among the values that no name can clash with
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]")
_TYPO = 0.8  # how alike two names are if one is a slip for the other
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")  # finds the names of a text that is not yet checked
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),−])|(?P<other>\S)"
)

Values = Mapping[str, Any]
Step = Callable[[Values], Any]


class Formula:
    """A checked formula in X, N, x and the `parameters`, evaluated in float64.

    `key` is the argument or config key that errors name. `text` has one standard spacing, `names`
    are the variables and parameters that occur, and `tree` is its syntax. A rate may also have t,
    whose value is given like that of a parameter.
    """

    def __init__(
        self,
        key: str,
        text: object,
        parameters: Collection[str] | None,
        may_have_time: bool = False,
    ) -> None:
        """With `parameters` None, every name that is not built in is taken for one."""
        self._key, self._may_have_time = key, may_have_time
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise self._error("must be a formula in quotes, such as 'X * (N - X)'")
        self._check_length(str(text))
        tokens = [self._spelt(token, parameters) for token in _TOKEN.finditer(str(text))]
        self.text = _joined(tokens)
        self._check_length(self.text)  # which is read again from a result's metadata
        self.names = frozenset(
            token
            for token, after in itertools.pairwise([*tokens, ""])
            if _is_name(token) and after != "("
        )
        # Python reserves words such as lambda, so its parser sees a name by its position.
        source = " ".join(f"_{n}" if _is_name(token) else token for n, token in enumerate(tokens))
        try:
            tree = ast.parse(source, mode="eval")
        except (SyntaxError, RecursionError, MemoryError):
            raise self._malformed() from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = tokens[int(node.id[1:])]
        self.tree = tree.body
        self._evaluate = self._compiled(self.tree, 0)

    def __call__(self, count: Any, agents: Any, parameters: Mapping[str, Any]) -> Any:
        """Return the values in the states `count`, which may be NaN or infinite.

        If t is an `Enclosure`, so is the result.
        """
        with np.errstate(all="ignore"):
            return self._values(count, agents, parameters)

    def overflows(self, count: Any, agents: Any, parameters: Mapping[str, Any]) -> bool:
        """Tell whether some part of the formula is too large, or too small, for a float."""
        try:
            with np.errstate(all="ignore", over="raise", under="raise"):
                self._values(count, agents, parameters)
        except FloatingPointError:
            return True
        return False

    def without_rounding(self, count: Any, agents: Any, parameters: Mapping[str, Any]) -> Any:
        """Return the values, with 0 for every difference that is smaller than its rounding."""
        return self(count, agents, {**parameters, _DROP_ROUNDING: True})

    def enclosure(
        self, first: Ints, last: Ints, agents: int, parameters: Mapping[str, float]
    ) -> Enclosure:
        """Return bounds on the values in each stretch of states from `first` to `last`."""
        count = Enclosure.between(first.astype(np.float64), last.astype(np.float64))
        share = Enclosure.between(first / agents, last / agents)
        with np.errstate(all="ignore"):
            state = {"X": count, "x": share, "N": np.float64(agents)}
            found = self._evaluate({**_CONSTANTS, **parameters, **state})
        return Enclosure.of(found).broadcast(first.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self._key, self.text, None, self._may_have_time)

    def _values(self, count: Any, agents: Any, parameters: Mapping[str, Any]) -> Any:
        count, agents = np.asarray(count, np.float64), np.asarray(agents, np.float64)
        values = {**_CONSTANTS, **parameters, "X": count, "N": agents}
        if "x" in self.names:
            values["x"] = count / agents
        return np.add(self._evaluate(values), np.zeros(np.broadcast(count, agents).shape))

    def _check_length(self, text: str) -> None:
        if len("".join(text.split())) > MAX_LENGTH:
            raise self._error(f"is longer than {MAX_LENGTH} characters: shorten it")

    def _spelt(self, token: re.Match[str], parameters: Collection[str] | None) -> str:
        """Check a token, and return it in its standard spelling."""
        text, place = token[0], f"at character {token.start() + 1}"
        if token["other"]:
            allowed = f"numbers, names, + - * / ** ^ ( ) and {', '.join(FUNCTIONS)}"
            raise self._error(f"has {text!r} {place}: use only {allowed}")
        if token["number"]:
            if not math.isfinite(float(text)):
                raise self._error(f"has {text} {place}, which is too large: stay below 1e308")
            return repr(float(text)).removesuffix(".0")
        if text == "t" and not self._may_have_time:
            raise self._error(
                f"has t {place}, but only up, down and average(...) may depend on t: remove it"
            )
        if token["name"] and token.string[token.end() :].lstrip().startswith("("):
            if text not in (*FUNCTIONS, *STATE_NAMES, *(parameters or ())):
                raise self._error(
                    f"has the unknown function {text} {place}: {_function_hint(text)}"
                )
        elif token["name"] and parameters is not None and not _is_known(text, parameters):
            raise self._error(
                f"has the unknown name {text} {place}: {_name_hint(text, parameters)}"
            )
        return {"^": "**", "−": "-"}.get(text, text)

    def _compiled(self, node: ast.expr, depth: int) -> Step:
        """Turn the allowed kinds of node into a function of the values; refuse all others."""
        if depth > _MAX_DEPTH:
            raise self._error("is nested too deeply: simplify it")
        rest, switches = without_switches(node) if isinstance(node, ast.BinOp) else (node, [])
        function: Callable[..., Any]
        match node:
            case ast.BinOp(_, ast.Mult() | ast.Div(), _) if switches:
                function, operands = switched, [rest, *switches]
            case ast.BinOp(
                ast.Constant(1), ast.Add() | ast.Sub() as sign, ast.Call(ast.Name("tanh"), [z], [])
            ):
                function = _one_plus_tanh
                operands = [ast.UnaryOp(ast.USub(), z) if isinstance(sign, ast.Sub) else z]
            case ast.Constant(value=int(number) | float(number)):
                constant = np.float64(number)
                return lambda _: constant
            case ast.Name(name) if name not in _ONLY_FUNCTIONS:
                return lambda values: values[name]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                function, operands = _OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(unary, operand):
                function, operands = _OPERATORS[type(unary)], [operand]
            case ast.Call(ast.Name(called), operands, []) if called in FUNCTIONS:
                function = FUNCTIONS[called]
                self._check_arguments(called, len(operands))
            case _:
                raise self._malformed()
        steps = [self._compiled(operand, depth + 1) for operand in operands]

        def evaluate(values: Values) -> Any:
            arguments = [step(values) for step in steps]
            result = function(*arguments)
            if _DROP_ROUNDING in values and function in _CANCELLING:
                return np.where(np.abs(result) < _ROUNDING * np.abs(arguments[0]), 0.0, result)
            return result

        names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        return _remembering(evaluate) if names - {*FUNCTIONS, "pi"} == {"t"} else evaluate

    def _check_arguments(self, function: str, count: int) -> None:
        fewest, most = _ARGUMENTS.get(function, (1, 1))
        if not fewest <= count <= most:
            needed = "at least " * (most > fewest) + ("one argument", "two arguments")[fewest - 1]
            raise self._error(f"has {function}, which takes {needed}: mend it")

    def _malformed(self) -> ValueError:
        return self._error(
            f"is no formula ({self.text[:60]}): check its brackets, write * between factors, "
            f"and call only {', '.join(FUNCTIONS)}"
        )

    def _error(self, problem: str) -> ValueError:
        return ValueError(f"{self._key} {problem}")


def parsed(
    key: str, text: object, names: Collection[str] | None, may_have_time: bool = False
) -> Formula:
    """Return a `Formula`, and the same one to every set of a sweep."""
    if not isinstance(text, str):
        return Formula(key, text, names, may_have_time)
    return _parsed(key, text, None if names is None else tuple(names), may_have_time)


_parsed = functools.lru_cache(maxsize=64)(Formula)


def _remembering(evaluate: Step) -> Step:
    """Every set of a sweep bounds a term in t alone over the same few stretches of time."""
    known: dict[tuple[Any, ...], Any] = {}

    def recalled(values: Values) -> Any:
        t = values["t"]
        if not isinstance(t, Enclosure) or t.low.size > _REMEMBERED:
            return evaluate(values)
        if (key := (t.low.shape, t.low.tobytes(), t.high.tobytes(), values["pi"])) not in known:
            if len(known) > _REMEMBERED:
                known.clear()
            known[key] = evaluate(values)
        return known[key]

    return recalled


def _one_plus_tanh(z: Any) -> Any:
    """Glauber's rate. As a sum it would be 0 below z = -19, and so trap a run."""
    if not isinstance(z, Enclosure):
        return 2 / (1 + np.exp(-2 * z))
    rough: Any = np.tanh(z)
    exact = Enclosure.between(_one_plus_tanh(z.low), _one_plus_tanh(z.high), rough.roughness)
    return exact.unknown_where(np.isinf(rough.high))


def _is_known(name: str, parameters: Collection[str]) -> bool:
    return name in (*RESERVED_NAMES, *_CONSTANTS, *parameters)


def _function_hint(name: str) -> str:
    if name.lower() in FUNCTIONS:
        return f"did you mean {name.lower()}?"
    return f"use one of {', '.join(FUNCTIONS)}"


def _name_hint(name: str, parameters: Collection[str]) -> str:
    """Suggest only what can mean the same: a name that is alike may well be another quantity."""
    if _SUPERSCRIPT.search(name):
        return "write a power as ^2"
    if name == "start":
        return (
            "only a theory or a quantity has it, and only if it is never stationary: write a number"
        )
    if name in FUNCTIONS:
        return f"write {name}(...), or give it a value as a parameter"
    digits = re.findall(r"\d+", name)
    candidates = [each for each in parameters if re.findall(r"\d+", each) == digits]
    close = [each for each in (*candidates, *_CONSTANTS) if each.lower() == name.lower()]
    close = close or difflib.get_close_matches(name, candidates, 1, _TYPO)
    return f"did you mean {close[0]}?" if close else "give it a value as a parameter"


def _is_name(token: str) -> bool:
    return token[0] not in "0123456789.+-*/(),"


def _joined(tokens: list[str]) -> str:
    """Put spaces around a sum's signs, after commas, and between what would run together."""
    text, before = "", "("
    for token in tokens:
        follows_value = before[0] not in "+-*/(,"
        if follows_value and token in "+-":
            token = f" {token} "
        elif before == "," or (follows_value and token[0] not in "*/(),"):
            text += " "
        text, before = text + token, token.strip()
    return text


def theory_curve(text: str, constants: Mapping[str, float], times: Floats) -> Floats:
    """Return a user's formula in t, N, the start and the parameters. It may be NaN or infinite.

    The `constants` hold `agents`.
    """
    formula = Formula("theory", text, constants, may_have_time=True)
    if state := sorted(formula.names & {"X", "x"}):
        raise ValueError(f"theory has the state {state[0]}: use only t, N, start and parameters")
    values = {name: np.float64(value) for name, value in constants.items()}
    return np.asarray(formula(np.zeros(times.size), constants["agents"], values | {"t": times}))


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
