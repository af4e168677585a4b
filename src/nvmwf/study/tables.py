"""Parquet tables with their metadata, and batches of runs to and from the store.

Columns cross to and from Arrow as buffers: its own conversions import pandas, which would
double the time of a short job.
"""

import contextlib
import fcntl
import filecmp
import itertools
import json
import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from nvmwf import __version__
from nvmwf.core.support.arrays import Columns, Floats, select_rows, split_rows, stack_rows
from nvmwf.study.store import (
    FORMAT_VERSION,
    DamagedResult,
    ResultError,
    address,
    atomic,
    set_aside,
    stamp,
    stored_batches,
    stored_parts,
)

_BLOCK_RUNS = 1000  # this and the next bound the memory of a job that reads runs
_BLOCK_ROWS = 500_000


def write_table(path: Path, chunks: Iterable[Columns], metadata: Mapping[str, Any]) -> None:
    """Write a row group for each chunk. NaN is stored as null: a value that does not apply."""
    header = {"format_version": FORMAT_VERSION, "package_version": __version__, **metadata}
    stored = {"nvmwf": json.dumps(header)}
    tables = (pa.table([*map(_to_arrow, x.values())], [*x], metadata=stored) for x in chunks)
    first, options = next(tables), {"compression": "zstd", "write_page_checksum": True}
    with path.open("wb") as sink, pq.ParquetWriter(sink, first.schema, **options) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def read_metadata(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return what a table of results says of its own making.

    Parameters
    ----------
    path
        A Parquet file that nvmwf wrote.

    Returns
    -------
    dict
        The format version, parameters, method, seed and package version, and more for some tables.

    Examples
    --------
    >>> metadata = nvmwf.read_metadata("results/moments/fig1.parquet")
    >>> metadata["format_version"]
    1
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a Parquet file, not {path!r}")
    file = Path(path)
    if file.is_dir() or not (file.suffix == ".parquet" or file.read_bytes().startswith(b"PAR1")):
        raise ResultError(f"path: {path} is no Parquet file, and only those hold metadata")
    if (stored := stamp(file)) is None:
        raise ResultError(f"path: nvmwf did not write {path}; give a Parquet file of its results")
    return stored


def read_chunks(path: str | Path, columns: list[str] | None = None) -> Iterator[Columns]:
    """Yield a table one row group at a time."""
    read_metadata(path)
    with open(path, "rb") as handle:
        try:
            texts = [
                field.name
                for field in pq.ParquetFile(handle).schema_arrow
                if field.type == "string"
            ]
            file = pq.ParquetFile(
                handle, read_dictionary=texts, page_checksum_verification=True, pre_buffer=False
            )
            for group in range(file.num_row_groups):
                table = file.read_row_group(group, columns, use_threads=False)
                yield {name: _to_numpy(table[name].combine_chunks()) for name in table.column_names}
        except (OSError, pa.ArrowInvalid):
            raise DamagedResult(Path(path)) from None


def read_sets(path: str | Path, key: str = "set") -> dict[str, Columns]:
    """Return a table split by the values of its column `key`."""
    parts: dict[str, list[Columns]] = {}
    for chunk in read_chunks(path):
        for name, part in split_rows(chunk, key).items():
            parts.setdefault(name, []).append(part)
    return {
        name: stack_rows(pieces) if len(pieces) > 1 else pieces[0] for name, pieces in parts.items()
    }


def _to_arrow(column: NDArray[Any]) -> Any:
    if column.dtype.kind in "UO":
        texts = [text.encode() for text in column.tolist()]
        ends = np.cumsum([0, *map(len, texts)], dtype=np.int32)
        return pa.StringArray.from_buffers(len(texts), *map(pa.py_buffer, (ends, b"".join(texts))))
    if column.dtype.kind == "b":
        buffers: list[Any] = [None, np.packbits(column, bitorder="little")]
    else:
        buffers = [np.packbits(~np.isnan(column), bitorder="little"), np.ascontiguousarray(column)]
    wrapped = [None if buffer is None else pa.py_buffer(buffer) for buffer in buffers]
    return pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), column.size, wrapped)


def _to_numpy(array: Any) -> NDArray[Any]:
    if pa.types.is_dictionary(array.type):  # text: each row refers to one of a few strings
        return np.array(array.dictionary.to_pylist(), dtype=object).take(_to_numpy(array.indices))
    if array.null_count or pa.types.is_boolean(array.type):
        return np.array(array.to_pylist(), dtype=float if array.null_count else bool)
    kind = np.dtype(str(array.type))
    return np.frombuffer(array.buffers()[1], kind, len(array), kind.itemsize * array.offset)


def fill_batch(
    draft: Path,
    metadata: Mapping[str, Any],
    draw: Callable[[range], Iterable[Columns]],
    results: Path,
    anew: bool,
) -> None:
    """Write a batch to `draft` and to the store, and `draw` only the runs that the store lacks."""
    stored, runs = results / address(metadata), range(metadata["runs"][0], metadata["runs"][1] + 1)
    with _one_job_at_a_time(stored.parent, runs):
        _set_damaged_aside(stored_batches(stored.parent, runs), results)
        parts, missing = ({}, runs) if anew else stored_parts(stored.parent, runs)
        if stored in parts:
            shutil.copyfile(stored, draft)
            return
        write_table(
            draft, itertools.chain(_read(parts), draw(missing) if missing else ()), metadata
        )
        if stored.exists() and not filecmp.cmp(stored, draft, shallow=False):
            print(f"moved the earlier batch to replaced/{set_aside(stored, results)}")
        with atomic(stored) as copy:
            shutil.copyfile(draft, copy)


@contextlib.contextmanager
def _one_job_at_a_time(folder: Path, runs: range) -> Iterator[None]:
    """Two figures may share a set. Lock a byte for each run, so that one job waits and copies."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / ".lock").open("a") as lock:
        with contextlib.suppress(OSError):  # not every file system has locks
            fcntl.lockf(lock, fcntl.LOCK_EX, len(runs), (int(folder.name[:7], 16) << 32) + runs[0])
        yield


def _set_damaged_aside(batches: Iterable[Path], results: Path) -> None:
    for path in batches:
        try:
            deque(read_chunks(path), maxlen=0)
        except DamagedResult:
            print(f"moved a damaged batch to replaced/{set_aside(path, results)}")


def _read(parts: Mapping[Path, range]) -> Iterator[Columns]:
    for path, runs in parts.items():
        for chunk in read_chunks(path):
            if (wanted := (chunk["run"] >= runs.start) & (chunk["run"] < runs.stop)).any():
                yield select_rows(chunk, wanted)


def run_blocks(files: Iterable[str], width: int) -> Iterator[Floats]:
    """Yield X and N, each with a row for each run, in blocks that ignore the batches.

    Sums then round the same way whatever `batch` is.
    """
    size = min(_BLOCK_RUNS, max(_BLOCK_ROWS // width, 1))
    held = np.empty((2, 0))  # Parquet cuts a large chunk anywhere, also within a run
    for chunk in (chunk for file in files for chunk in read_chunks(file, ["X", "N"])):
        held = np.hstack([held, [chunk["X"], chunk["N"]]])
        while held.shape[1] >= size * width:
            yield held[:, : size * width].reshape(2, size, width)
            held = held[:, size * width :]
    if held.size:
        yield held.reshape(2, -1, width)
