"""Turn the text of a study's values into numbers, lists and ranges, with plain messages."""

import math
import os
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from nvmwf.core.models.base import MAX_AGENTS, STATIONARY, Start
from nvmwf.core.models.typed import NAMED_MODELS
from nvmwf.core.support import checks

T = TypeVar("T")

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_FACTOR = r"([\d._]+(?:[eE][-+]?\d+)?)"
_RELATIVE = re.compile(rf"(?:{_FACTOR}\*?)?N(?:\*{_FACTOR})?(?:/{_FACTOR})?([-+].+)?")
_WIDEST_PAGE = 30  # inches; a larger number was meant as millimetres or points

MAX_SETS = 2_000
_DIGITS = 12  # so that a set is named 0.3, and not 0.30000000000000004
_KEYS = ("start", "stop", "points")


def _decimal(value: object) -> Decimal:
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return Decimal(text)
    if not text:
        raise ValueError("has no value: give a number or delete the line")
    if isinstance(value, list | dict):
        raise ValueError("must be a single number")
    if re.fullmatch(r"[-+\d\s.,eE]*\d,[-+\d\s.,eE]*", text):
        raise ValueError(f"{text} has a comma: write 1.25 or 100_000, and a list as [1, 2]")
    raise ValueError(f"must be a finite number such as 3, 1.25 or 1e5, not {text[:40]!r}")


def number(value: object) -> float:
    return float(_decimal(value)) + 0.0


def limit(value: object) -> float:
    """Take a number, or inf, which YAML also spells .inf."""
    text = str(value).strip().lower().replace(".inf", "inf")
    return float(text) if text in ("inf", "+inf", "-inf") else number(value)


def or_date(parse: Callable[[object], float]) -> Callable[[object], float | str]:
    """Also take an ISO date, which stays text until the series is read."""
    return lambda value: checks.calendar_date(value) or parse(value)


def bounded(low: float, high: float) -> Callable[[object], float]:
    def parse(value: object) -> float:
        if not low <= (result := number(value)) <= high:
            raise ValueError(f"must be between {low:g} and {high:g}, not {result:g}")
        return result

    return parse


def count(low: int, high: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        exact = _decimal(value)
        if exact != exact.to_integral_value():
            raise ValueError(f"must be a whole number, not {value}")
        if not low <= exact <= high:
            raise ValueError(f"must be between {low} and {high:g}, not {value}")
        return int(exact)

    return parse


def choice(*names: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if (name := str(value).strip().lower()) not in names:
            raise ValueError(f"must be one of {', '.join(names)}, not {value!r}")
        return name

    return parse


def some_of(*names: str) -> Callable[[object], list[str]]:
    def parse(value: object) -> list[str]:
        chosen = [*map(choice(*names), value if isinstance(value, list) else [value])]
        for name in (name for name in chosen if chosen.count(name) > 1):
            raise ValueError(f"lists {name} twice: remove one")
        return chosen

    return parse


def axis_limits(value: object) -> list[float]:
    ends = [*map(number, value)] if isinstance(value, list) else []
    if len(ends) != 2 or not -1e300 < ends[0] < ends[1] - 1e-12 * abs(ends[1]) < 1e300:
        raise ValueError("needs [low, high], rising")
    return ends


def state(value: object) -> str:
    """Check a state written as 10, N-10 or 3*N/4; `resolve_state` evaluates it."""
    text = str(value).strip()
    resolve_state(text, 0)
    return text


def start(value: object) -> str:
    return STATIONARY if str(value).strip().lower() == STATIONARY else state(value)


def hidden_start(value: object) -> str:
    return "uniform" if str(value).strip().lower() == "uniform" else start(value)


def resolve_state(text: str, agents: int) -> int:
    """Round a share of N down."""
    try:
        if not (found := _RELATIVE.fullmatch(text.replace(" ", "").replace("\N{MINUS SIGN}", "-"))):
            return count(0, 10**15)(text)
        before, after, divisor = (Fraction(_decimal(part or 1)) for part in found.groups()[:3])
        return math.floor(before * after * agents / divisor) + count(-(10**15), 10**15)(
            found[4] or 0
        )
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            f"must be a whole number, or written like N-10, N/2 or 3*N/4, not {text[:40]!r}"
        ) from None


def listed(parse: Callable[[object], T], most: int) -> Callable[[object], list[T]]:
    def parse_all(value: object) -> list[T]:
        items = value if isinstance(value, list) else [value]
        if not 1 <= len(items) <= most:
            raise ValueError(f"must list between 1 and {most} values, not {len(items)}")
        return [parse(item) for item in items]

    return parse_all


def sweep(parse: Callable[[object], T], most: int) -> Callable[[object], T | list[T]]:
    return lambda value: listed(parse, most)(value) if isinstance(value, list) else parse(value)


def text(value: object) -> str:
    if isinstance(value, list | dict):
        raise ValueError("must be text: put it in quotes")
    words = " ".join(str(value).split())
    if len(words) > 300:
        raise ValueError("must be at most 300 characters long: shorten it")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in words):
        raise ValueError("holds a control character: use single quotes around a backslash")
    return words


def column_or_false(value: object) -> str | Literal[False]:
    return False if text(value).lower() == "false" else text(value)


def period(value: object) -> list[str]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("must be [first, last], as ISO dates or as numbers")
    return [*map(text, value)]


def formula(value: object) -> str:
    """Accept a formula as text. The library parses it, once the parameters are known."""
    if isinstance(value, list | dict):
        raise ValueError("must be a formula: put it in quotes")
    return str(value)


def model(value: object) -> str | dict[str, str]:
    if not isinstance(value, dict):
        if (name := str(value).strip().lower()) not in NAMED_MODELS:
            names = ", ".join(NAMED_MODELS)
            raise ValueError(
                f"must be one of {names}, or {{up: ..., down: ...}}, not {name[:40]!r}"
            )
        return name
    if set(value) != {"up", "down"} or None in value.values():
        raise ValueError("needs the keys up and down alone: put a formula with a comma in quotes")
    return {way: formula(text) for way, text in value.items()}


def folder(value: object) -> str:
    if isinstance(value, int | float):  # from a module's config, where 1.10 is already 1.1
        raise ValueError(f"was read as the number {value}: put the folder's name in quotes")
    if not text(value) or re.search(r"[{}\n]", str(value)):
        raise ValueError("must name a path, without { or }")
    return os.path.normpath(os.path.expanduser(str(value)))


def inches(value: object) -> float:
    try:
        return bounded(1, _WIDEST_PAGE)(value)
    except ValueError as error:
        raise ValueError(f"{error}: give plain inches, as 3.375 for a column of 86 mm") from None


def color(value: object) -> str:
    from matplotlib.colors import is_color_like  # slow to import, and seldom needed

    if not is_color_like(name := text(value)):
        raise ValueError(f"{name!r} is no colour: give a name such as red, or '#d62728' in quotes")
    return name


def math_problem(title: str) -> str | None:
    """Say why Matplotlib could not set the formulas of `title`, if it could not."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(title or " ")
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1].partition("Exception: ")[2].partition("(at")[0]
        return f"is not valid math ({reason.strip()[:60]}): mend it, or turn style.math off"
    return None


class Between(NamedTuple):
    """One of the `points` states of a range whose ends may depend on N."""

    first: str
    last: str
    points: int
    spacing: str
    position: int

    def __str__(self) -> str:
        return f"point {self.position + 1}"


def numbers(given: object) -> float | list[float]:
    if isinstance(given, dict):
        return _spaced(*_range(given, number))
    return sweep(number, MAX_SETS)(given)


def populations(given: object) -> int | list[int]:
    whole = count(1, MAX_AGENTS)
    if isinstance(given, dict):
        return list(dict.fromkeys(map(round, _spaced(*_range(given, whole)))))
    return sweep(whole, MAX_SETS)(given)


def starts(given: object) -> str | list[str] | list[Between]:
    return _states(given, start)


def thresholds(given: object) -> str | list[str] | list[Between]:
    return _states(given, state)


def _states(given: object, parse: Callable[[object], str]) -> str | list[str] | list[Between]:
    if isinstance(given, dict):
        first, last, points, spacing = _range(given, state)
        return [Between(first, last, points, spacing, position) for position in range(points)]
    return sweep(parse, MAX_SETS)(given)


def resolve_start(start: str | Between, agents: int, key: str = "start") -> Start:
    if isinstance(start, str):
        return STATIONARY if start == STATIONARY else resolve_state(start, agents)
    first, last = (resolve_state(end, agents) for end in (start.first, start.last))
    if start.spacing == "log" and min(first, last) <= 0:
        raise ValueError(f"{key} needs ends above 0 for log spacing: or remove spacing")
    return round(_spaced(first, last, start.points, start.spacing)[start.position])


def _range(given: dict[str, Any], parse: Callable[[object], Any]) -> tuple[Any, Any, int, str]:
    if not set(_KEYS) <= set(given) <= {*_KEYS, "spacing"}:
        raise ValueError("as a range needs the keys start, stop and points, and may have spacing")
    parsers = (parse, parse, count(2, MAX_SETS), choice("linear", "log"))
    parsed: list[Any] = []
    for key, parser in zip((*_KEYS, "spacing"), parsers, strict=True):
        try:
            parsed.append(parser(given.get(key) if key in given else "linear"))
        except ValueError as error:
            raise ValueError(f"its {key} {error}") from None
    return parsed[0], parsed[1], parsed[2], parsed[3]


def _spaced(first: float, last: float, points: int, spacing: str) -> list[float]:
    if spacing == "log" and first * last <= 0:
        raise ValueError("needs ends of one sign for log spacing: or remove spacing")
    if spacing == "log":
        spaced = np.geomspace(first, last, points)
    else:
        spaced = np.linspace(first, last, points)
        spaced[np.abs(spaced) < 10.0**-_DIGITS * abs(last - first)] = 0.0
    return [float(f"{value:.{_DIGITS}g}") for value in spaced]
