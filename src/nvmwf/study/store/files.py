"""Atomic writes, and what a result file says of itself.

The standard library only: planning reads the footer of every result.
"""

import contextlib
import glob
import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
_PARQUET_MAGIC = b"PAR1"
_BATCH = re.compile(r"(batch|(runs|passages)-\d+)-\d+\.parquet")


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


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def relative_name(path: str | Path, folder: Path) -> str:
    """Name a file as seen from `folder`, with the same separators on every system."""
    return os.path.relpath(path, folder).replace(os.sep, "/")


def read_json(path: Path) -> Any:
    """Return the content of a JSON file, or None if it is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def is_parquet(path: Path) -> bool:
    """Tell whether a file is named or begins as Parquet. It may still be damaged."""
    if path.is_dir():
        return False
    with path.open("rb") as handle:
        return path.suffix == ".parquet" or handle.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC


def stamp(path: Path) -> dict[str, Any] | None:
    """Return the metadata of a whole Parquet file, or None if nvmwf did not write it."""
    footer = _footer(path)
    if (begin := footer.find(b'{"format_version"')) < 0:
        return None
    try:
        found: dict[str, Any] = json.JSONDecoder().raw_decode(footer[begin:].decode("latin-1"))[0]
    except ValueError:
        raise DamagedResult(path) from None
    if found["format_version"] > FORMAT_VERSION:
        raise ResultError(
            f"{path} has format version {found['format_version']}, but this nvmwf reads up to "
            f"{FORMAT_VERSION}: upgrade nvmwf, or set results to another folder"
        )
    return found


def digest(path: Path) -> str:
    """Hash a file. Batches can fill a disk, so their footer stands for them."""
    if _BATCH.fullmatch(path.name):
        return hashlib.sha256(_footer(path)).hexdigest()[:16]
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()[:16]


def _footer(path: Path) -> bytes:
    with path.open("rb") as handle:
        size = handle.seek(0, os.SEEK_END)
        handle.seek(max(size - 8, 0))
        tail = handle.read()
        length = int.from_bytes(tail[:4], "little")
        if tail[4:] != _PARQUET_MAGIC or length + 12 > size:
            raise DamagedResult(path)
        handle.seek(size - 8 - length)
        return handle.read(length)
