"""Where a batch of runs lies: in the store for good, and in its set's folder while it is current.

In store/{content}-{code}/runs-{first}-{last}.parquet, `content` hashes the recipe (parameters,
method, seed, times), and `code` the samplers and their libraries. So a batch that exists is right.
"""

import contextlib
import functools
import hashlib
import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nvmwf.study.sets import expand_times
from nvmwf.study.store.files import DamagedResult, checksum, fingerprint, stamp

# The folders that show the current runs under the names of figure and set.
PATHS, PASSAGES = "simulations", "passage_samples"
BATCHES = f"**/batch-{'[0-9]' * 5}.parquet"
_STORED = re.compile(r"(?:runs|passages)-(\d+)-(\d+)\.parquet")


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
