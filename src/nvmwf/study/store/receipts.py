"""A receipt says what a job was told, and which files it read and wrote.

It lies in settings/, where the job's log lies in logs/. It names no absolute path and no
date, so it stays true when the results folder is copied.
"""

import glob
import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from nvmwf.study.store.files import digest, read_json, relative_name, write_text

# Names the study to its jobs. As a param it would make every result depend on the file's name.
STUDY_NAME_VARIABLE = "NVMWF_STUDY_NAME"
# Params that are no settings: what a job says, and how the user has spelt the study.
_UNCOMPARED = ("message", "spelling")
# For the params whose names would say too little as the reason for a rerun.
_WORDS = {
    "sets": "parameter sets or their runs",
    "passage_sets": "thresholds",
    "swept": "swept values",
    "constants": "parameters",
    "sampled": "number of runs",
    "pages": "style, overlay, theory or parameters",
    "reading": "way to read the file",
    "request": "model or its free parameters",
    "names": "list of fits",
}


def tracked(inputs: Any) -> list[str]:
    """Return the inputs that a job reads: `guard` and `after` only say when it runs."""
    unread: set[str] = set()
    for files in filter(None, map(inputs.get, ("guard", "after"))):
        unread.update([files] if isinstance(files, str) else files)
    return [str(path) for path in inputs if path not in unread]


class Receipt:
    def __init__(self, log: str, code: str, params: Mapping[str, Any]) -> None:
        logs = next(folder for folder in Path(log).parents if folder.name == "logs")
        self.results = logs.parent
        self.path = self.results / "settings" / Path(log).relative_to(logs).with_suffix(".json")
        params = {key: value for key, value in params.items() if key not in _UNCOMPARED}
        self._settings = json.loads(json.dumps({"code": code, "params": params}, sort_keys=True))

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self._settings).encode()).hexdigest()[:32]

    def digests(self, paths: Iterable[str]) -> dict[str, str]:
        return {relative_name(path, self.results): digest(Path(path)) for path in paths}

    def write(self, inputs: Mapping[str, str], outputs: Iterable[str]) -> None:
        record = {
            "inputs": inputs,
            "outputs": self.digests(outputs),
            "runs": sorted(self._runs_behind(inputs)),
            "study": os.environ.get(STUDY_NAME_VARIABLE),
        }
        write_text(self.path, json.dumps(self._settings | record, indent=1))

    def _runs_behind(self, inputs: Mapping[str, str]) -> set[str]:
        """Return the stored batches among the `inputs`, and those that the others came from."""
        runs = {name for name in inputs if name.startswith("store/")}
        for stem in {Path(name).stem for name in inputs.keys() - runs}:
            for path in self.results.glob(f"settings/*/{glob.escape(stem)}.json"):
                earlier = read_json(path) or {}
                if earlier.get("outputs", {}).items() & inputs.items():
                    runs.update(earlier.get("runs", ()))
        return runs

    def other_study(self) -> str | None:
        """Name the study that made the stored result, unless it is this one."""
        study: str | None = (read_json(self.path) or {}).get("study")
        return None if study == os.environ.get(STUDY_NAME_VARIABLE) else study

    def objection(self, inputs: Iterable[str], outputs: Iterable[str]) -> str | None:
        """Say how the stored receipt differs from this one and from the files, if it does."""
        if not (stored := read_json(self.path)):
            return "the result has no receipt"
        before, now = stored["params"], self._settings["params"]
        if changed := [key for key in before | now if before.get(key) != now.get(key)]:
            key = min(changed, key=lambda key: key in _WORDS)
            return f"the {_WORDS.get(key, key)} changed"
        if stored["code"] != self._settings["code"]:
            return "the code changed"
        if stored["inputs"] != self.digests(inputs):
            return "the inputs changed"
        return "the result was altered" if stored["outputs"] != self.digests(outputs) else None


def runs_of_results(results: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield each table or figure that is in the folder, and the stored batches it was made from."""
    for path in sorted(results.glob("settings/**/*.json")):
        receipt = read_json(path) or {}
        for name in receipt.get("outputs", ()):
            if (results / name).exists():
                yield name, receipt.get("runs", [*receipt["inputs"]])  # older ones list no runs


def remove_pages_after(last: int, results: Path, stem: str) -> None:
    """Remove the later pages of a picture, if they are still as we wrote them."""
    for page in itertools.count(last + 1):
        receipt = results / "settings" / "figure" / f"{stem}.page{page}.json"
        if not (stored := read_json(receipt)):
            return
        for name, written in stored["outputs"].items():
            if (results / name).is_file() and digest(results / name) == written:
                (results / name).unlink()
        receipt.unlink()
