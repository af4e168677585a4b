"""Write batches into the store, and read runs from it."""

import filecmp
import importlib.metadata
import itertools
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.core.support.arrays import Columns, Floats, select_rows
from nvmwf.study.sets import expand_times
from nvmwf.study.store.copies import is_true_copy, remove_if_empty, strays
from nvmwf.study.store.files import DamagedResult, atomic, digest, remove_partial_writes
from nvmwf.study.store.keys import RECIPE, batch_name, content_key, stored_batches
from nvmwf.study.store.tables import read_chunks, read_metadata, write_table
from nvmwf.study.store.usage import record_use

_BLOCK_RUNS = 1000  # this and the next bound the memory of a job that reads runs
_BLOCK_ROWS = 500_000
_LIBRARIES = ("numpy", "numba")  # whose versions the runs depend on
UNRECORDED = "unrecorded"  # the version behind a batch of a release that noted none


def write_batch(
    folder: Path, recipe: Mapping[str, Any], runs: range, chunks: Iterable[Columns]
) -> None:
    metadata = {"fingerprint": folder.name, **recipe, "runs": [runs[0], runs[-1]]}
    write_table(folder / batch_name(recipe, runs), chunks, metadata)


def stored_parts(folder: Path, runs: range) -> tuple[dict[Path, range], range]:
    """Return which of `runs` to take from each batch in `folder`, and the rest, to be drawn."""
    parts, stored = {}, stored_batches(folder, runs)
    for path, held in sorted(stored.items(), key=lambda item: item[1] != runs):  # itself first
        if runs and runs.start in held:
            parts[path], runs = runs, range(held.stop, runs.stop)
    return parts, runs


def read_parts(parts: Mapping[Path, range]) -> Iterator[Columns]:
    for path, runs in parts.items():
        for chunk in read_chunks(path):
            if (wanted := (chunk["run"] >= runs.start) & (chunk["run"] < runs.stop)).any():
                yield select_rows(chunk, wanted)


def origin(batches: Iterable[Path | str], draws_more: bool = False) -> dict[str, str]:
    """Return the metadata that says what drew the runs of these `batches`, and any new ones.

    A library that had several versions gets them all, with commas between.
    """
    sources = [*map(read_metadata, batches)]
    if draws_more:
        sources.append({f"{name}_version": importlib.metadata.version(name) for name in _LIBRARIES})
    found = {}
    for key in (f"{name}_version" for name in _LIBRARIES):
        versions = {x for source in sources for x in source.get(key, UNRECORDED).split(", ")}
        found[key] = ", ".join(sorted(versions))
    found["adopted_from"] = next(filter(None, (x.get("adopted_from") for x in sources)), "")
    return {key: text for key, text in found.items() if text}


def shelve(copy: Path, store: Path) -> None:
    """Move a batch into the store, or remove it if the store holds the same file."""
    metadata = read_metadata(copy)
    try:
        numbers = np.concatenate([chunk["run"][[0, -1]] for chunk in read_chunks(copy)])
    except DamagedResult:  # kept, but where no job reads it
        (aside := store / "damaged").mkdir(parents=True, exist_ok=True)
        shutil.move(copy, aside / f"{digest(copy)}.parquet")
        return
    name = batch_name(metadata, range(numbers[0], numbers[-1] + 1))
    # Release 1.0.0 had no store, and did not record the code.
    recorded = [metadata["fingerprint"]] if "runs" in metadata else []
    fallbacks = (f"{content_key(metadata)}-unknown{n}" for n in itertools.count(1))
    for place in (store / key / name for key in itertools.chain(recorded, fallbacks)):
        if not place.exists():
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(copy, place)
            return
        if filecmp.cmp(copy, place, shallow=False):
            copy.unlink()
            return


def tidy(results: Path, study: str, figure: str, planned: Mapping[str, str]) -> None:
    """Leave only the `planned` batches in a figure's folders, and note that `study` uses them."""
    record_use(results, study, figure, planned)
    needed_folders = {(results / copy).parent for copy in planned}
    for path in strays(results, figure, planned):
        shelve(path, results / "store")
        if path.parent not in needed_folders:  # a job of _copy may be about to write there
            remove_if_empty(path.parent)


def tidy_and_copy(results: Path, study: str, figure: str, planned: Mapping[str, str]) -> None:
    """Do the work of the rules _tidy and _copy for a figure, if all its runs are stored."""
    if not all((results / stored).exists() for stored in planned.values()):
        return
    tidy(results, study, figure, planned)
    for copy, stored in planned.items():
        if not is_true_copy(results / copy, results / stored):
            remove_partial_writes(results / copy)
            with atomic(results / copy) as temporary:
                shutil.copyfile(results / stored, temporary)


def adopt(source: Path, runs: range, folder: Path) -> None:
    """Copy a batch that other code drew into `folder`, and leave the original."""
    metadata = read_metadata(source)
    recipe = {
        key: metadata[key] for key in (*RECIPE, "package_version", "source") if key in metadata
    }
    # Release 1.0.0 left the last bit of a time to the CPU.
    times = expand_times(recipe["times"])
    between = (times[1:] + times[:-1]) / 2
    chunks = (
        chunk | {"t": times[np.searchsorted(between, chunk["t"])]} if "t" in chunk else chunk
        for chunk in read_chunks(source)
    )
    write_batch(
        folder, recipe | origin([source]) | {"adopted_from": source.parent.name}, runs, chunks
    )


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
