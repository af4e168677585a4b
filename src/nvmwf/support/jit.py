"""Compile a function with numba on first use, once for all parallel jobs."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def inlined(function: F) -> F:
    """Compile a helper into each kernel that calls it."""
    return cast(F, numba.njit(inline="always")(function))


class Compiled:
    """A jitted entry point that is cached on disk wherever a folder is writable.

    No fastmath: the same seed must give the same bits with any vector width.
    Keep its callees in its own file: numba's cache does not see edits elsewhere.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.dispatcher: Any = numba.njit(error_model="numpy", nogil=True)(function)
        if not numba.config.DISABLE_JIT:
            with contextlib.suppress(RuntimeError):  # raised when no folder is writable
                self.dispatcher.enable_caching()

    def __call__(self, *arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            with np.errstate(all="ignore"):  # compiled code wraps around and divides in silence
                return self.dispatcher(*arguments)
        if not self.dispatcher.signatures:
            with _compile_lock(self.dispatcher.stats.cache_path, self.dispatcher.__name__):
                self.dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return self.dispatcher(*arguments)


@contextlib.contextmanager
def _compile_lock(folder: str | None, name: str) -> Iterator[None]:
    """Let one process compile while the others wait for its cache entry."""
    with contextlib.ExitStack() as stack:
        if folder is not None and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):  # without locks each job compiles for itself
                handle = stack.enter_context((Path(folder) / f"{name}.lock").open("w"))
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield
