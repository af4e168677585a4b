"""Complex arithmetic for the kernels, on real and imaginary parts that are kept apart.

A split array has the shape (..., 2, nodes): real parts above imaginary parts. In a kernel, a
number is a pair (real, imaginary). `load_one` and `store_one` take one node, and suit long loops,
which numba vectorises by itself.

`load` and `store` take eight nodes as one SIMD vector. That is for kernels with only 16 to 56 nodes
in their inner loop, most of which sum over them: with plain loops they take 1.2 to 3 times as long.
The bits are the same on any processor. Without the compiler a vector is an array.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model

from nvmwf.core.support.arrays import Complexes, Floats
from nvmwf.core.support.jit import inlined

_CACHE_LINE = 8  # floats; a vector that straddles two lines is slow to load

WIDTH = 8  # the floats in the widest vector registers
_TINY = 1e-150  # a product of two larger numbers is not subnormal, which would be slow
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def split_empty(*shape: int) -> Floats:
    """Return an empty complex array of this shape, which begins at a line of the cache."""
    size = 2 * math.prod(shape)
    memory = np.empty(size + _CACHE_LINE)
    skipped = -memory.ctypes.data // memory.itemsize % _CACHE_LINE
    return memory[skipped : skipped + size].reshape(*shape[:-1], 2, shape[-1])


def split(values: Complexes) -> Floats:
    parts = split_empty(*values.shape)
    parts[..., 0, :], parts[..., 1, :] = values.real, values.imag
    return parts


def split_zeros(*shape: int) -> Floats:
    return split(np.zeros(shape, complex))


def joined(parts: Floats) -> Complexes:
    """Undo `split`."""
    return np.asarray(parts[..., 0, :] + 1j * parts[..., 1, :])


def in_groups(values: Complexes, size: int) -> list[Floats]:
    """Cut `values` into split arrays of at most `size` nodes."""
    return [split(values[first : first + size]) for first in range(0, values.size, size)]


@inlined
def load_one(array: Floats, node: int) -> Any:
    return array[0, node], array[1, node]


@inlined
def store_one(array: Floats, node: int, z: Any) -> None:
    array[0, node], array[1, node] = z


@inlined
def fill(array: Floats, real: float) -> None:
    for node in range(array.shape[1]):
        array[0, node], array[1, node] = real, 0.0


@inlined
def plus(z: Any, real: Any) -> Any:
    return z[0] + real, z[1]


@inlined
def add(z: Any, w: Any) -> Any:
    return z[0] + w[0], z[1] + w[1]


@inlined
def scale(z: Any, factor: Any) -> Any:
    return z[0] * factor, z[1] * factor


@inlined
def multiply(z: Any, w: Any) -> Any:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


@inlined
def divide(real: float, z: Any) -> Any:
    size = real / (z[0] * z[0] + z[1] * z[1])
    return z[0] * size, (0.0 - z[1]) * size


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_LANES = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number, vector = context.cast(builder, value, kind, types.float64), _VECTOR(ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return getattr(builder, instruction)(*(_spread(context, builder, *x) for x in pairs))

        return _LANES(left, right), generate

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        def compute(left: Any, right: Any) -> Any:
            return apply(left, right)

        return compute if _LANES in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def _vector(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.int64), generate


@intrinsic
def _store(typing_context: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _spread(context, builder, arguments[2], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, value), generate


@intrinsic
def zeros(typing_context: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR([0.0] * WIDTH)


@intrinsic
def _lane(typing_context: Any, vector: Any, index: Any) -> Any:
    return types.float64(vector, types.int64), lambda _, builder, __, x: builder.extract_element(*x)


@intrinsic
def _flush(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        below = builder.fcmp_ordered("<", arguments[0], _VECTOR([_TINY] * WIDTH))
        above = builder.fcmp_ordered(">", arguments[0], _VECTOR([-_TINY] * WIDTH))
        return builder.select(builder.and_(below, above), _VECTOR([0.0] * WIDTH), arguments[0])

    return _LANES(vector), generate


if config.DISABLE_JIT:
    zeros = lambda: np.zeros(WIDTH)  # noqa: E731
    _vector = lambda array, offset: array.ravel()[offset : offset + WIDTH].copy()  # noqa: E731
    _store = lambda array, offset, value: np.copyto(array.ravel()[offset:][:WIDTH], value)  # noqa: E731
    _flush = lambda vector: np.where(np.abs(vector) < _TINY, 0.0, vector)  # noqa: E731
    _lane = operator.getitem


@inlined
def load(array: Floats, node: int) -> Any:
    return _vector(array, node), _vector(array, array.shape[1] + node)


@inlined
def store(array: Floats, node: int, z: Any) -> None:
    _store(array, node, z[0])
    _store(array, array.shape[1] + node, z[1])


@inlined
def copy(source: Floats, target: Floats) -> None:
    for node in range(0, source.shape[1], WIDTH):
        store(target, node, load(source, node))


@inlined
def flush(z: Any) -> Any:
    """Replace the parts below `_TINY` by 0."""
    return _flush(z[0]), _flush(z[1])


@inlined
def two_sums(first: Floats, second: Floats) -> tuple[float, float]:
    """Return the real part of sum(first * second) over the even nodes, and over the odd ones."""
    terms = zeros()
    for node in range(0, first.shape[1], WIDTH):
        terms = terms + multiply(load(first, node), load(second, node))[0]
    return even_and_odd(terms)


@inlined
def even_and_odd(v: Any) -> tuple[float, float]:
    """Return the sums of the even and of the odd lanes."""
    return (
        (_lane(v, 0) + _lane(v, 4)) + (_lane(v, 2) + _lane(v, 6)),
        (_lane(v, 1) + _lane(v, 5)) + (_lane(v, 3) + _lane(v, 7)),
    )
