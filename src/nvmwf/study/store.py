"""Where a batch of runs lies: in the store for good, and in its set's folder while it is current.

In store/{content}-{code}/runs-{first}-{last}.parquet, `content` hashes the recipe (parameters,
method, seed, times), and `code` the samplers and their libraries. So a batch that exists is right.

Every file is written atomically. Nothing here needs Arrow, as planning reads each result's footer.
"""

import contextlib
import functools
import glob
import hashlib
import itertools
import json
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nvmwf.study.sets import expand_times

# The folders that show the current runs under the names of figure and set.
PATHS, PASSAGES = "simulations", "passage_samples"
BATCHES = f"**/batch-{'[0-9]' * 5}.parquet"
_STORED = re.compile(r"(?:runs|passages)-(\d+)-(\d+)\.parquet")

FORMAT_VERSION = 1
REPLACED = "replaced"
_PARQUET_MAGIC = b"PAR1"
_BATCH = re.compile(r"(batch|(runs|passages)-\d+)-\d+\.parquet")


def batch_path(folder: str, figure: str, name: str, index: int) -> str:
    """A comma in a wildcard breaks a cluster's job, so each swept key has a level of its own."""
    return f"{folder}/{figure}/{name.replace(',', '/')}/batch-{index:05}.parquet"


def set_of(batch: Path, results: Path) -> str:
    return ",".join(batch.relative_to(results).parts[2:-1])


def store_key(recipe: Mapping[str, Any], computed_with: Mapping[str, Any]) -> str:
    times = _times_key(json.dumps(recipe["times"]), _stops(recipe))
    content = fingerprint([recipe["parameters"], recipe["method"], recipe["seed"], times])
    code = fingerprint([computed_with["code"], computed_with["libraries"]])
    return f"{content[:20]}-{code[:12]}"


def address(metadata: Mapping[str, Any]) -> str:
    """Return the place in the store of the batch with this metadata."""
    kind, (first, last) = "passages" if _stops(metadata) else "runs", metadata["runs"]
    return f"store/{metadata['fingerprint']}/{kind}-{first}-{last}.parquet"


def stored_original(batch: Path, results: Path) -> Path | None:
    """Return where the store keeps a batch of a set's folder, if that is one of ours."""
    with contextlib.suppress(DamagedResult, KeyError):
        return results / address(stamp(batch) or {})
    return None


def is_only_copy(path: Path, results: Path) -> bool:
    """Tell whether `path` is a batch of which the store lacks a whole copy."""
    if not path.match(BATCHES):
        return False
    try:
        original = stored_original(path, results)
        return not original or checksum(original) != checksum(path)
    except (FileNotFoundError, DamagedResult):
        return True


def stored_batches(folder: Path, runs: range = range(sys.maxsize)) -> dict[Path, range]:
    """Return our whole batches in `folder` that hold any of `runs`, earliest run first."""
    found = {}
    for path in folder.glob("*.parquet"):
        if numbers := _STORED.fullmatch(path.name):
            held = range(int(numbers[1]), int(numbers[2]) + 1)
            with contextlib.suppress(DamagedResult, FileNotFoundError):
                if held.start < runs.stop and runs.start < held.stop and stamp(path):
                    found[path] = held
    return dict(sorted(found.items(), key=lambda item: (item[1].start, -item[1].stop)))


def stored_parts(folder: Path, runs: range) -> tuple[dict[Path, range], range]:
    """Return which of `runs` to take from each batch in `folder`, and the rest, to be drawn."""
    parts, stored = {}, stored_batches(folder, runs)
    for path, held in sorted(stored.items(), key=lambda item: item[1] != runs):  # itself first
        if runs and runs.start in held:
            parts[path], runs = runs, range(held.stop, runs.stop)
    return parts, runs


def _stops(recipe: Mapping[str, Any]) -> bool:
    return bool({"lower", "upper"} & recipe["parameters"].keys())


@functools.lru_cache(maxsize=4)
def _times_key(times: str, last_only: bool) -> str:
    values = expand_times(json.loads(times))[-1 if last_only else 0 :]
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()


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
