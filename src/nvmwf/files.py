"""Atomic writes, and the stamp by which a result file says what made it.

The standard library only: the planner reads the stamp of every result.
"""

import contextlib
import glob
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

FORMAT_VERSION = 1
_PARQUET_MAGIC = b"PAR1"


class ResultError(ValueError):
    """A stored result cannot be used."""


class DamagedResult(ResultError):
    """A result file is truncated or corrupt."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is truncated or damaged: delete it and run the workflow again")
        self.path = path


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # The leading dot hides it from pandas when that reads the whole folder.
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as handle:
            os.fsync(handle.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_partial_writes(path: Path) -> None:
    """Delete what killed jobs left of their attempts at `path`."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
        partial.unlink(missing_ok=True)


def parquet_footer(path: Path) -> bytes:
    """Return the footer of a whole Parquet file whose format this release can read."""
    with path.open("rb") as handle:
        size = handle.seek(0, os.SEEK_END)
        handle.seek(max(size - 8, 0))
        tail = handle.read()
        length = int.from_bytes(tail[:4], "little")
        if tail[4:] != _PARQUET_MAGIC or length + 12 > size:
            raise DamagedResult(path)
        handle.seek(size - 8 - length)
        footer = handle.read(length)
    version = re.search(rb'"format_version": *(\d+)', footer)
    if version and int(version[1]) > FORMAT_VERSION:
        raise ResultError(
            f"{path} has format version {int(version[1])}, but this nvmwf reads up to "
            f"{FORMAT_VERSION}: upgrade nvmwf, or set results to another folder"
        )
    return footer


def is_stamped(path: Path, fingerprint: str) -> bool:
    """Tell whether the job with this fingerprint wrote `path`."""
    if not path.is_file():
        return False
    if path.suffix == ".csv":  # has no room for a stamp, so the job's other outputs vouch for it
        return True
    content = parquet_footer(path) if path.suffix == ".parquet" else path.read_bytes()
    return fingerprint.encode() in content
