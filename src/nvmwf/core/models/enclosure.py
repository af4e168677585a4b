"""Interval arithmetic: bounds on a formula over whole stretches of states at once.

Besides the range of the values it bounds their roughness: how far they may stray from a function
that is smooth across the stretch. Sums and products of smooth functions are smooth. Roughness
arises only where abs, min, max, floor, mod or step switches, or where the argument of another
function changes by more than that function's own scale.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nvmwf.core.support.arrays import Floats

_SCALE = 1.0  # the change in an exponent, or in a logarithm, over which a function is smooth
_TURN = 2 * np.pi
_LOW_DEGREE = 8  # up to it, a whole power is as smooth as the product that it stands for


@dataclass(slots=True)
class Enclosure:
    """Bounds with an entry for each stretch. NumPy's functions accept it in place of an array."""

    low: Floats
    high: Floats
    roughness: Floats
    is_finite: bool = False  # if so, the search for unbounded stretches is saved

    @classmethod
    def of(cls, value: Any) -> "Enclosure":
        if isinstance(value, Enclosure):
            return value
        if _are_finite(value := np.asarray(value)):
            return cls(value, value, np.zeros(value.shape), is_finite=True)
        return cls.between(value, value)

    @classmethod
    def between(cls, low: Any, high: Any, roughness: Any = 0.0) -> "Enclosure":
        """A NaN leaves its stretch unbounded. Nothing is rougher than its own width."""
        low, high = np.asarray(low), np.asarray(high)
        if _are_finite(low) and _are_finite(high):
            return cls(low, high, np.fmin(roughness, np.maximum(high - low, 0.0)), is_finite=True)
        unknown = np.isnan(low) | np.isnan(high)
        low, high = np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high)
        return cls(low, high, np.where(unknown, np.inf, np.fmin(roughness, _width(low, high))))

    def unknown_where(self, unknown: Any) -> "Enclosure":
        return Enclosure.between(np.where(unknown, np.nan, self.low), self.high, self.roughness)

    def broadcast(self, size: int | tuple[int, int]) -> "Enclosure":
        """Give a constant an entry for each of so many stretches."""
        if self.low.shape == self.high.shape == self.roughness.shape == size:
            return self
        return self._mapped(lambda bound: np.broadcast_to(bound, size))

    def only(self, where: Any) -> "Enclosure":
        """Return these bounds where `where` holds, and 0 elsewhere."""
        return self._mapped(lambda bound: np.where(where, bound, 0.0))

    def _mapped(self, function: Callable[[Floats], Floats]) -> "Enclosure":
        return Enclosure(function(self.low), function(self.high), function(self.roughness))

    @property
    def width(self) -> Floats:
        return (
            np.maximum(self.high - self.low, 0.0) if self.is_finite else _width(self.low, self.high)
        )

    @property
    def largest(self) -> Floats:
        """The largest absolute value."""
        return np.asarray(np.maximum(-self.low, self.high))

    @property
    def smallest(self) -> Floats:
        """The smallest absolute value."""
        return np.asarray(np.maximum(np.maximum(self.low, -self.high), 0.0))

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any) -> "Enclosure":
        enclosures = [*map(Enclosure.of, operands)]
        found = _RULES[function](*enclosures)
        # What may be NaN stays so, even through min or tanh.
        for each in enclosures:
            if not each.is_finite:
                found = found.unknown_where((each.low == -np.inf) & (each.high == np.inf))
        return found


def _are_finite(values: Floats) -> bool:
    """Counting is three times as quick as `all` on the short arrays that are usual here."""
    if not values.ndim:
        return math.isfinite(values)
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def _width(low: Floats, high: Floats) -> Floats:
    return np.subtract(high, low, out=np.zeros(np.broadcast(low, high).shape), where=low < high)


def _amplified(roughness: Floats, slope: Any) -> Floats:
    """Multiply, but let no roughness stay none even where the slope is unbounded."""
    return np.where(roughness > 0, roughness * slope, 0.0)


def _monotone(u: Enclosure, ends: tuple[Any, Any], steepest: Any, is_smooth: Any) -> Enclosure:
    """Enclose a function that has the values `ends` at the ends of `u`, and nothing beyond them."""
    roughness = np.where(is_smooth, _amplified(u.roughness, steepest), np.inf)
    return Enclosure.between(np.minimum(*ends), np.maximum(*ends), roughness)


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure.between(a.low + b.low, a.high + b.high, a.roughness + b.roughness)


def _negative(u: Enclosure) -> Enclosure:
    return Enclosure(-u.high, -u.low, u.roughness, u.is_finite)


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    if b.low is b.high and a.is_finite and b.is_finite:  # b is exact, which halves the work
        ends = a.low * b.low, a.high * b.low
        return Enclosure.between(np.minimum(*ends), np.maximum(*ends), a.roughness * np.abs(b.low))
    if a.low is a.high and a.is_finite and b.is_finite:
        return _multiply(b, a)
    corners = np.array([x * y for x in (a.low, a.high) for y in (b.low, b.high)])
    roughness = _amplified(a.roughness, b.largest) + _amplified(b.roughness, a.largest)
    return Enclosure.between(corners.min(axis=0), corners.max(axis=0), roughness)


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    if b.low is b.high and _are_finite(inverse := b.low**-1.0):  # b is exact, and not 0
        return _multiply(a, Enclosure.of(inverse))
    return _multiply(a, _power(b, Enclosure.of(-1.0)))


def _exp(u: Enclosure) -> Enclosure:
    highest = np.exp(u.high)
    return _monotone(u, (np.exp(u.low), highest), highest, u.width <= _SCALE)


def _log(u: Enclosure) -> Enclosure:
    ends = np.log(u.low), np.log(u.high)
    return _monotone(u, ends, 1 / u.low, ends[1] - ends[0] <= _SCALE)


def _tanh(u: Enclosure) -> Enclosure:
    steepest = np.cosh(u.smallest) ** -2.0
    return _monotone(u, (np.tanh(u.low), np.tanh(u.high)), steepest, u.width <= _SCALE)


def _sin(u: Enclosure) -> Enclosure:
    def passes(phase: float) -> Any:
        return np.floor((u.high - phase) / _TURN) >= np.ceil((u.low - phase) / _TURN)

    first, last = np.sin(u.low), np.sin(u.high)
    low = np.where(passes(-_TURN / 4), -1.0, np.minimum(first, last))
    high = np.where(passes(_TURN / 4), 1.0, np.maximum(first, last))
    return Enclosure.between(low, high, np.where(u.width <= _SCALE, u.roughness, np.inf))


def _staircase(first: Any, last: Any) -> Enclosure:
    """Enclose a rising function that is constant between its jumps, given its two end values."""
    return Enclosure.between(first, last, np.inf)


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    if exponent.low.ndim:
        return _varying_power(base, exponent)
    p = float(exponent.low)
    first, last = base.low**p, base.high**p
    if p % 2 == 0:
        first, last = base.smallest**p, base.largest**p
    elif p < 0:  # an odd power has a pole at 0
        first = np.where((base.low < 0) & (base.high >= 0), np.nan, first)
    steepest = abs(p) * np.maximum(base.smallest ** (p - 1), base.largest ** (p - 1))
    change = max(abs(p), 1) * np.log(base.largest / base.smallest)
    is_product = p.is_integer() and 0 <= p <= _LOW_DEGREE
    return _monotone(base, (first, last), steepest, is_product | (change <= _SCALE))


def _varying_power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """A negative base is allowed while the exponent stays one whole number."""
    alternates = (base.high < 0) & (exponent.width == 0) & (exponent.low % 1 == 0)
    size = _exp(_multiply(exponent, _log(_abs(base) if alternates.any() else base)))
    is_odd = alternates & (exponent.low % 2 == 1)
    signed = _multiply(size, Enclosure.of(np.where(is_odd, -1.0, 1.0))) if is_odd.any() else size
    return signed.unknown_where((base.low < 0) & ~alternates)


def _mod(a: Enclosure, b: Enclosure) -> Enclosure:
    """Between its jumps it is a - k b, which is linear in both."""
    corners = [np.divmod(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    turns, rests = np.swapaxes(corners, 0, 1)
    jumps = turns.min(axis=0) != turns.max(axis=0)
    return Enclosure.between(
        np.where(jumps, np.minimum(b.low, 0.0), rests.min(axis=0)),
        np.where(jumps, np.maximum(b.high, 0.0), rests.max(axis=0)),
        np.where(jumps, np.inf, a.roughness + _amplified(b.roughness, np.abs(turns[0]))),
    ).unknown_where((b.smallest == 0) | np.isinf(a.largest))


def _abs(u: Enclosure) -> Enclosure:
    # Where u changes sign, |u| differs from u or from -u by twice the smaller part.
    switch = 2 * np.maximum(np.minimum(-u.low, u.high), 0.0)
    return Enclosure.between(u.smallest, u.largest, u.roughness + switch)


def _maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    # It is a, except where b exceeds that, or the other way round.
    as_a = np.where(b.high > a.low, a.roughness + (b.high - a.low), a.roughness)
    as_b = np.where(a.high > b.low, b.roughness + (a.high - b.low), b.roughness)
    low, high = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    return Enclosure.between(low, high, np.minimum(as_a, as_b))


_RULES: dict[np.ufunc, Callable[..., Enclosure]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, _negative(b)),
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.negative: _negative,
    np.positive: lambda u: u,
    np.exp: _exp,
    np.log: _log,
    np.log10: lambda u: _multiply(_log(u), Enclosure.of(1 / np.log(10))),
    np.sin: _sin,
    np.cos: lambda u: _sin(_add(u, Enclosure.of(_TURN / 4))),
    np.floor: lambda u: _staircase(np.floor(u.low), np.floor(u.high)),
    np.mod: _mod,
    np.heaviside: lambda u, _: _staircase(np.heaviside(u.low, 1), np.heaviside(u.high, 1)),
    np.sqrt: lambda u: _power(u, Enclosure.of(0.5)),
    np.abs: _abs,
    np.tanh: _tanh,
    np.maximum: _maximum,
    np.minimum: lambda a, b: _negative(_maximum(_negative(a), _negative(b))),
}
