"""Compile a function with numba on first use, once for all parallel jobs."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from nvmwf import __version__

# The files whose helpers are compiled into kernels of other files, all in the engine.
SHARED_SOURCES = (
    "support/simd.py",
    "exact/resolvent.py",
    "exact/radau.py",
)

# No kernel counts references to arrays. That compiles faster and makes a view free of cost, but the
# caller has to allocate every array.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

F = TypeVar("F", bound=Callable[..., Any])


def inlined(function: F) -> F:
    """Compile a small helper once, and let LLVM copy it into each kernel that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**_OPTIONS, **options)(function))


def subroutine(function: F) -> F:
    """Compile a long helper once, for kernels that call it in several places."""
    return cast(F, numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function))


def part_of_kernel(function: F) -> F:
    """Compile a long helper only as part of its caller, which is quicker if it has few callers."""
    return cast(F, numba.njit(inline="always")(function))


class Compiled:
    """A jitted entry point that is cached on disk, as far as the disk allows.

    No fastmath: the same seed must give the same bits with any vector width.
    Its callees are in its own file or in `SHARED_SOURCES`: the cache sees no edit elsewhere.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba names its cache files after the function, so the name carries what it depends on.
        function.__qualname__ += f"_{_shared_digest()}"
        self.dispatcher: Any = _uncached(function)
        if not numba.config.DISABLE_JIT:
            with contextlib.suppress(RuntimeError):  # raised when no folder is writable
                self.dispatcher.enable_caching()

    def __call__(self, *arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            with np.errstate(all="ignore"):  # compiled code wraps around and divides in silence
                return self.dispatcher(*arguments)
        try:
            return self._run_or_mend(arguments)
        except OSError:  # the quota is full, or the cache is a colleague's
            self.dispatcher = _uncached(self.dispatcher.py_func)
            return self.dispatcher(*arguments)

    def _run_or_mend(self, arguments: tuple[Any, ...]) -> Any:
        try:
            return self._run(arguments)
        except (EOFError, pickle.UnpicklingError):  # a cache file was cut short
            self.dispatcher.recompile()  # which also empties the cache
            return self._run(arguments)

    def _run(self, arguments: tuple[Any, ...]) -> Any:
        if not self.dispatcher.overloads:
            lock = _compile_lock(self.dispatcher.stats.cache_path, self.dispatcher.__name__)
            with lock, event.install_listener("numba:compile", _NOTICE):
                self.dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return self.dispatcher(*arguments)


def _uncached(function: Callable[..., Any]) -> Any:
    return numba.njit(**_OPTIONS, nogil=True)(function)


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells a terminal why the first call is slow. Loading from the cache is no such event."""

    is_given = False

    def on_start(self, _: object) -> None:
        if not self.is_given and sys.stderr and sys.stderr.isatty():
            print("nvmwf: compiling for this machine, which happens only once", file=sys.stderr)
        self.is_given = True

    def on_end(self, _: object) -> None:
        pass


_NOTICE = _Notice()


@functools.cache
def _shared_digest() -> str:
    package = Path(__file__).parent.parent
    sources = b"".join((package / name).read_bytes() for name in SHARED_SOURCES)
    return hashlib.sha256(__version__.encode() + sources).hexdigest()[:8]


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
