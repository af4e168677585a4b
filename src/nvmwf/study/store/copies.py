"""The copies of the current runs under simulations/ and passage_samples/."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nvmwf.study.sets import set_name
from nvmwf.study.store.files import DamagedResult, ResultError, digest, stamp
from nvmwf.study.store.keys import PASSAGES, PATHS, batch_name


def copies_we_wrote(results: Path, figure: str) -> Iterator[tuple[Path, str | None]]:
    """Yield the batches that we put into a figure's folders, each with its path in the store.

    A user's backup holds our files too, but under a name that we would not have given.
    """
    for folder in (PATHS, PASSAGES):
        for path in (results / folder / figure).glob(f"*/batch-{'[0-9]' * 5}.parquet"):
            with contextlib.suppress(FileNotFoundError, DamagedResult):
                if (metadata := stamp(path)) and _names_the_set(path.parent.name, metadata):
                    yield path, _address(metadata)


def strays(results: Path, figure: str, batches: Mapping[str, str]) -> list[Path]:
    """Return our copies that are not among the planned `batches`, or that the store lacks."""
    return [
        path
        for path, _ in copies_we_wrote(results, figure)
        if path.relative_to(results).as_posix() not in batches or is_sole_copy(path)
    ]


def is_true_copy(copy: Path, original: Path) -> bool:
    """Tell whether both files are whole, and the same batch."""
    try:
        return digest(copy) == digest(original)
    except (FileNotFoundError, DamagedResult):
        return False


def is_sole_copy(copy: Path) -> bool:
    """Tell whether replacing this batch would lose its runs."""
    with contextlib.suppress(FileNotFoundError, ResultError):  # the guard deals with those
        content, twin = digest(copy), _address(stamp(copy) or {})
        if twin and is_true_copy(copy, copy.parents[3] / twin):
            return False
        return digest(copy) == content  # or else a job has just replaced it
    return False


def remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _address(metadata: Mapping[str, Any]) -> str | None:
    if "runs" not in metadata:  # release 1.0.0 had no store
        return None
    first, last = metadata["runs"]
    return f"store/{metadata['fingerprint']}/{batch_name(metadata, range(first, last + 1))}"


def _names_the_set(name: str, metadata: Mapping[str, Any]) -> bool:
    spelt, known = dict(re.findall(r"(\w+)~([^,]+)", name)), metadata["parameters"]
    known = known | known.get("parameters", {})
    try:
        return name == set_name({k: known[k] if k in known else float(x) for k, x in spelt.items()})
    except ValueError:
        return False
