"""`nvmwf --prune` and `nvmwf --adopt`: the two things that a user does to the store."""

import filecmp
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from nvmwf.study.plan import Study
from nvmwf.study.storage import batches
from nvmwf.study.storage.copies import own_copies, remove_if_empty
from nvmwf.study.storage.files import atomic, read_json
from nvmwf.study.storage.store import store_folders, stored_batches
from nvmwf.study.storage.tables import read_metadata


def prune(study: Study, dry_run: bool) -> Iterator[str]:
    """Remove the runs that neither this study nor the last run of another one here uses."""
    results = study.results
    used = {stored for planned in study.batches.values() for stored in planned.values()}
    own_figures = set(study.figures)
    for path in results.glob("settings/runs/*.json"):
        if (index := read_json(path)) and index["study"] == study.name:
            own_figures.add(path.stem)
        elif index:
            used.update(index["batches"].values())
    unused = {
        path: path.relative_to(results).as_posix()
        for folders in store_folders(results / "store").values()
        for folder in folders
        for path in stored_batches(folder)
        if path.relative_to(results).as_posix() not in used
    }
    gone = set(unused.values())
    copies = [path for f in own_figures for path, twin in own_copies(results, f) if twin in gone]
    total = 0
    for path in [*unused, *sorted(copies)]:
        total += (size := path.stat().st_size)
        yield f"{_spell(size):>9}  {path}  {_described(path)}"
        if not dry_run:
            path.unlink()
            remove_if_empty(path.parent)
    count = len(unused) + len(copies)
    yield f"{'Would remove' if dry_run else 'Removed'} {count} batches, {_spell(total)}."


def adopt(study: Study, dry_run: bool) -> Iterator[str]:
    """Take the runs that other code stored last as this code's, where it has none of its own."""
    store, count = study.results / "store", 0
    loose = [path for f in study.figures for path, twin in own_copies(study.results, f) if not twin]
    for path in loose:
        if dry_run:
            yield f"Would store {path}, and adopt it if it fits the study."
        else:
            batches.shelve(path, store)
    folders = store_folders(store)
    for key, sampling in study.samplings.items():
        others = [stored_batches(f) for f in folders.get(sampling.content, []) if f.name != key]
        newest = max(
            others, key=lambda found: max(map(os.path.getmtime, found), default=0), default={}
        )
        own = stored_batches(store / key).values()
        for path, runs in newest.items():
            if not any(runs[0] in held and runs[-1] in held for held in own):
                count += 1
                yield f"{path}  {_described(path)}"
                if not dry_run:
                    batches.adopt(path, runs, store / key)
    yield f"{'Would adopt' if dry_run else 'Adopted'} {count} stored batches."
    if not count and not (dry_run and loose):
        yield "Parameters, seed, times and method have to match: name the method that auto chose."


def show_stored(study: Study) -> None:
    """Do what the rules _tidy and _copy do, for the figures whose runs are all stored."""
    for figure, planned in study.batches.items():
        if all((study.results / stored).exists() for stored in planned.values()):
            batches.tidy(study.results, figure, planned)
            for copy, stored in planned.items():
                shown, original = study.results / copy, study.results / stored
                if not (shown.exists() and filecmp.cmp(shown, original, shallow=False)):
                    with atomic(shown) as temporary:
                        shutil.copyfile(original, temporary)


def _described(path: Path) -> str:
    metadata = read_metadata(path)
    values = (f"{key}={x}" for key, x in metadata["parameters"].items() if x is not None)
    return f"{metadata['method']} seed={metadata['seed']} {' '.join(values)}"


def _spell(size: float) -> str:
    unit, name = next((u for u in ((1e9, "GB"), (1e6, "MB")) if size >= u[0]), (1e3, "kB"))
    return f"{size / unit:.1f} {name}"
