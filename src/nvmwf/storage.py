"""Parquet tables with their metadata."""

import contextlib
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nvmwf.arrays import Columns
from nvmwf.files import FORMAT_VERSION, DamagedResult, ResultError, atomic, parquet_footer
from nvmwf.version import __version__

_KEY = b"nvmwf"


def write_table(path: Path, chunks: Iterable[Columns], metadata: Mapping[str, Any]) -> None:
    """Write a row group for each chunk. NaN is stored as null: a value that does not apply."""
    header = {"format_version": FORMAT_VERSION, "package_version": __version__, **metadata}
    with atomic(path) as temporary, contextlib.ExitStack() as stack:
        writer = None
        for chunk in chunks:
            arrays = {name: pa.array(column, from_pandas=True) for name, column in chunk.items()}
            table = pa.table(arrays, metadata={_KEY: json.dumps(header)})
            if writer is None:
                sink = stack.enter_context(temporary.open("wb"))
                writer = stack.enter_context(
                    pq.ParquetWriter(
                        sink, table.schema, compression="zstd", write_page_checksum=True
                    )
                )
            writer.write_table(table)


def stack_rows(parts: Iterable[Mapping[str, Any]]) -> Columns:
    """Join tables end to end; a scalar stands for a constant column."""
    tables = [
        dict(zip(part, np.broadcast_arrays(*map(np.atleast_1d, part.values())), strict=True))
        for part in parts
    ]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def read_metadata(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the format version, parameters, method, seed and package version of a result."""
    with _opened(Path(path)) as file:
        stored = (file.metadata.metadata or {}).get(_KEY)
    if stored is None:
        raise ResultError(f"path: nvmwf did not write {path}; give a Parquet file of its results")
    return dict(json.loads(stored))


def read_chunks(path: Path, columns: list[str] | None = None) -> Iterator[Columns]:
    """Yield a table one row group at a time."""
    with _opened(path) as file:
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, columns, use_threads=False)
            yield {name: table[name].to_numpy() for name in table.column_names}


def read_sets(path: Path, key: str = "set") -> dict[str, Columns]:
    """Return a table split by the values of its column `key`."""
    return split_rows(stack_rows(read_chunks(path)), key)


def split_rows(table: Columns, key: str) -> dict[str, Columns]:
    """Cut a table wherever the column `key` changes."""
    names = table[key]
    cuts = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1), len(names)]
    return {
        str(names[a]): {name: column[a:b] for name, column in table.items()}
        for a, b in itertools.pairwise(cuts)
    }


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    parquet_footer(path)
    with path.open("rb") as handle:
        try:
            yield pq.ParquetFile(handle, page_checksum_verification=True, pre_buffer=False)
        except (OSError, pa.ArrowInvalid):
            raise DamagedResult(path) from None
