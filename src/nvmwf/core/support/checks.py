"""Checks of arguments, the one exception of the library, and the notes that parts share.

A bad argument raises ValueError, which names it and says what to give instead.
"""

import contextlib
import datetime
import math
import numbers
from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nvmwf.core.support.arrays import Floats

# Squares of rates and of inverse times have to fit in a float.
SMALLEST, LARGEST = 1e-120, 1e120


class AccuracyError(ArithmeticError):
    """A result could not be computed to its stated accuracy."""


TOO_UNLIKELY = "the series is too unlikely to compute: try parameters nearer to it"


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float within [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, not {float(value):g}")
    return float(value) + 0.0  # -0.0 and 0.0 are one parameter value


def positive(name: str, value: object, high: float = LARGEST) -> float:
    """Return `value` as a float above zero."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    return real(name, value, SMALLEST, high)


def whole(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int within [low, high]; 1e5 counts as whole."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
    elif (as_float := real(name, value)).is_integer():
        number = int(as_float)
    else:
        raise ValueError(f"{name} must be a whole number, not {value}")
    if not low <= number <= high:
        raise ValueError(f"{name} must be between {low} and {high}, not {number}")
    return number


def calendar_date(value: object) -> str:
    """Return an ISO date, with or without a time of day, as text. Anything else gives ""."""
    text = str(value).strip()
    with contextlib.suppress(ValueError):
        if text[4:8:3] == "--" and not datetime.datetime.fromisoformat(text).tzinfo:
            return text.replace(" ", "T")
    return ""


def pair(name: str, value: Any) -> tuple[Any, Any]:
    """Return the two ends of a range, whose values are still to be checked."""
    if not isinstance(value, str | Mapping):
        with contextlib.suppress(TypeError, ValueError):
            low, high = value
            return low, high
    raise ValueError(f"{name} needs two numbers, (low, high), not {value!r}")


def by_name(name: str, value: Any) -> Mapping[str, Any]:
    """Return a mapping from the names of parameters; None stands for an empty one."""
    if value is None or (isinstance(value, Sized) and len(value) == 0):
        return {}
    if not hasattr(value, "items"):
        raise ValueError(f"{name} must map names to values, as in {{'h': ...}}, not {value!r}")
    return dict(value.items())


def finite_array(name: str, values: ArrayLike) -> Floats:
    """Return a float copy of `values`, which may hold no NaN or infinity."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers only") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers only: remove NaN and infinity")
    return array


def rounding_problem(unchanged: NDArray[np.bool_]) -> str | None:
    """Say so if a path repeats its last value too often for its density to mean anything.

    One step in ten is 0 when the rounding is a quarter of a step, and adds 1% to its variance.
    """
    if unchanged.sum() < 3 or unchanged.mean() <= 0.1:
        return None
    return (
        f"repeats the value before, as {unchanged.mean():.0%} of the rows do, so the path is "
        "rounded too coarsely for a density: give more digits, or keep rows further apart"
    )


def times(values: ArrayLike, *, increasing: bool = False, name: str = "times") -> Floats:
    """Return observation times, or the like, as a flat array."""
    array = np.atleast_1d(finite_array(name, values))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a number or a flat, non-empty list of numbers")
    if ((array != 0) & ((array < SMALLEST) | (array > LARGEST))).any():
        raise ValueError(f"{name} must be 0 or between {SMALLEST:g} and {LARGEST:g}")
    if increasing and (np.diff(array) <= 0).any():
        raise ValueError(f"{name} must increase: sort them and drop repeats")
    return array


def read_bounded(path: Path, source: str, most: int, remedy: str) -> bytes:
    """Return at `most` so many bytes of `path`, which messages call `source`."""
    try:
        with path.open("rb") as handle:
            content = handle.read(most + 1)
    except OSError as error:
        raise ValueError(f"{source}: cannot be read ({error.strerror}): check the path") from None
    if len(content) > most:
        raise ValueError(f"{source}: the file size exceeds {most / 1e6:g} MB: {remedy}")
    return content


def zero_note(name: str, error: float) -> str:
    """Say what a 0 means that stands for a value below its absolute `error`; or nothing."""
    return f"where {name} is 0, that holds to within {error:.0e}" if error else ""


def no_error_note(what: str, where: str = "") -> str:
    """Say why a sampled number has no standard error: see statistics/moments.py."""
    return f"no error bar on the {what}{where}: too few runs reach the tail that carries it"
