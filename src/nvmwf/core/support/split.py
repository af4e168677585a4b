"""Complex numbers with separate real and imaginary parts, so that loops over them vectorise.

A split array has the shape (..., 2, nodes): real parts above imaginary parts. In a kernel, one
number is a pair (real, imaginary). The arithmetic also takes pairs of the vectors of simd.py.
"""

import math
from typing import Any

import numpy as np

from nvmwf.core.support.arrays import Complexes, Floats
from nvmwf.core.support.jit import inlined

_CACHE_LINE = 8  # floats; a vector that straddles two lines is slow to load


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
def load(array: Floats, node: int) -> Any:
    return array[0, node], array[1, node]


@inlined
def store(array: Floats, node: int, z: Any) -> None:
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
