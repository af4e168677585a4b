"""Take runs from the store, add those that it lacks, and read them."""

import contextlib
import fcntl
import filecmp
import itertools
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.core.support.arrays import Columns, Floats, select_rows
from nvmwf.study.store.files import DamagedResult, atomic, set_aside
from nvmwf.study.store.keys import address, stored_batches, stored_parts
from nvmwf.study.store.tables import read_chunks, write_table

_BLOCK_RUNS = 1000  # this and the next bound the memory of a job that reads runs
_BLOCK_ROWS = 500_000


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
