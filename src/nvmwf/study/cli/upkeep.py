"""`nvmwf --prune` and `nvmwf --adopt`: the two things that a user does to the store."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from nvmwf.study.plan.study import Study
from nvmwf.study.store import batches
from nvmwf.study.store.copies import copies_we_wrote, remove_if_empty
from nvmwf.study.store.keys import store_folders, stored_batches
from nvmwf.study.store.receipts import runs_of_results
from nvmwf.study.store.tables import read_metadata
from nvmwf.study.store.usage import last_uses


def prune(study: Study, dry_run: bool) -> Iterator[str]:
    """Remove the stored runs that nothing here wants, and say why the others stay."""
    results, wanted = study.results, _wanted(study)
    stored = {
        path.relative_to(results).as_posix(): path
        for folders in store_folders(results / "store").values()
        for folder in folders
        for path in stored_batches(folder)
    }
    spared: defaultdict[str, list[int]] = defaultdict(list)
    for name, reason in wanted.items():
        if name in stored:
            spared[reason].append(stored[name].stat().st_size)

    unused = {name: path for name, path in stored.items() if name not in wanted}
    figures = {*study.figures, *(use.figure for use in last_uses(results))}
    copies = [path for f in figures for path, twin in copies_we_wrote(results, f) if twin in unused]
    total = 0
    for path in [*unused.values(), *sorted(copies)]:
        total += (size := path.stat().st_size)
        yield f"{_spell(size):>9}  {path}  {_described(path)}"
        if not dry_run:
            path.unlink()
            remove_if_empty(path.parent)
    for reason, sizes in spared.items():
        yield f"Spared {len(sizes)} batches, {_spell(sum(sizes))}: {reason}."
    count = len(unused) + len(copies)
    yield f"{'Would remove' if dry_run else 'Removed'} {count} batches, {_spell(total)}."


def _wanted(study: Study) -> dict[str, str]:
    """Return each batch that has to stay, with the first reason for it."""
    results, wanted = study.results, dict[str, str]()

    def keep(names: Iterable[str], reason: str) -> None:
        for name in names:
            wanted.setdefault(name, reason)

    for planned in study.batches.values():
        keep(planned.values(), "this study uses them")
    adoptable = (path.relative_to(results).as_posix() for path, _, _ in _adoptable(study))
    keep(adoptable, "other code drew them, and --adopt can keep them")
    for name, runs in runs_of_results(results):
        keep(runs, f"{results / name} was made from them")
    for use in last_uses(results):
        if use.study != study.name or use.figure in study.figures:
            keep(use.batches, f"{use.study} last used them, says {use.record}")
    return wanted


def adopt(study: Study, dry_run: bool) -> Iterator[str]:
    """Take the runs that other code stored last as this code's, where it has none of its own."""
    loose = [
        path for f in study.figures for path, twin in copies_we_wrote(study.results, f) if not twin
    ]
    for path in loose:
        if dry_run:
            yield f"Would store {path}, and adopt it if it fits the study."
        else:
            batches.shelve(path, study.results / "store")
    adoptable = list(_adoptable(study))
    for path, runs, folder in adoptable:
        yield f"{path}  {_described(path)}"
        if not dry_run:
            batches.adopt(path, runs, folder)
    yield f"{'Would adopt' if dry_run else 'Adopted'} {len(adoptable)} stored batches."
    if not adoptable and not (dry_run and loose):
        yield "Parameters, seed, times and method have to match: name the method that auto chose."


def _adoptable(study: Study) -> Iterator[tuple[Path, range, Path]]:
    """Yield the batches that `adopt` would copy, each with its runs and its new folder."""
    store = study.results / "store"
    folders = store_folders(store)
    for key, sampling in study.samplings.items():
        others = [stored_batches(f) for f in folders.get(sampling.content, []) if f.name != key]
        newest = max(
            others, key=lambda found: max(map(os.path.getmtime, found), default=0), default={}
        )
        held_runs = stored_batches(store / key).values()
        for path, runs in newest.items():
            if not any(runs[0] in held and runs[-1] in held for held in held_runs):
                yield path, runs, store / key


def _described(path: Path) -> str:
    metadata = read_metadata(path)
    values = (f"{key}={x}" for key, x in metadata["parameters"].items() if x is not None)
    return f"{metadata['method']} seed={metadata['seed']} {' '.join(values)}"


def _spell(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:.1f} GB"
    return f"{size / 1e6:.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"
