"""Atomic writes, and what a result file says of itself.

The standard library only: planning reads the footer of every result.
"""

import contextlib
import glob
import hashlib
import itertools
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
REPLACED = "replaced"
_PARQUET_MAGIC = b"PAR1"
_BATCH = re.compile(r"(batch|(runs|passages)-\d+)-\d+\.parquet")


class ResultError(ValueError):
    """A stored result cannot be used."""


class DamagedResult(ResultError):
    """A result file is truncated or corrupt."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is truncated or damaged: delete it and run the workflow again")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once it is complete and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for left_by_killed_job in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
        left_by_killed_job.unlink(missing_ok=True)
    # The leading dot hides it from pandas when that reads the whole folder.
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as handle:
            os.fsync(handle.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def set_aside(path: Path, results: Path) -> str:
    """Move a file to the same place under replaced/, and return that. It replaces nothing there."""
    name = path.relative_to(results)
    numbered = (name.with_stem(f"{name.stem}.{number}") for number in itertools.count(2))
    for place in itertools.chain([name], numbered):
        if not os.path.lexists(target := results / REPLACED / place):
            break
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(path, target)
    return place.as_posix()


def remove_empty_folders(folder: Path, results: Path) -> None:
    """Remove `folder` and those above it within the results, as far as they are empty."""
    for each in itertools.takewhile(lambda each: each != results, [folder, *folder.parents]):
        with contextlib.suppress(OSError):
            each.rmdir()


def fingerprint(value: Any) -> str:
    """Hash plain values."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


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


def checksum(path: Path, name: str | None = None) -> str:
    """Hash a file, or the draft of one of that `name`. A batch's footer stands for the batch."""
    if _BATCH.fullmatch(name or path.name):  # those can fill a disk, and each page has a checksum
        return hashlib.sha256(_footer(path)).hexdigest()
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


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
