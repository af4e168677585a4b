"""Have a job run unless its outputs bear its seal, and first save what is in its way.

Snakemake's own triggers stay on. But they know nothing of imported code, and their records are not
copied with the results.
"""

import atexit
import functools
import os
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from nvmwf.study.internals import force, invocation_of, look_at_files_anew, mode_of
from nvmwf.study.store import REPLACED, fingerprint, is_only_copy, remove_empty_folders, set_aside
from nvmwf.study.tasks import Task, Tasks, seal_of, sealed_task

_NEW = "there is no such result yet"
_NAMED = 3  # of the files that were moved
# For the items of a task whose names would say too little.
_WORDS = {
    "sets": "parameter sets",
    "passage_sets": "thresholds",
    "swept": "swept values",
    "constants": "parameters",
    "recipe": "parameters, seed, times or method",
    "sampled": "number of runs",
    "pages": "style, overlay, theory or parameters",
    "checksum": "file",
    "reading": "way to read the file",
    "request": "model or its free parameters",
    "code": "code",
    "libraries": "versions of the libraries",
    "inputs": "inputs",
}

Surplus = Callable[[str], Iterable[Path]]  # gives the files to clear away for a figure


class Reruns:
    """`data` are the files that the study fits."""

    def __init__(self, workflow: Any, tasks: Tasks, data: Iterable[str]) -> None:
        self._workflow, self._tasks = workflow, tasks
        self._data = {os.path.realpath(file) for file in data}
        self._clear_once = functools.cache(self._clear)
        self._judged: set[str] = set()
        self._reasons: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._moved: list[str] = []
        self._invocation, self._mode = invocation_of(workflow), ""
        self._folder = Path.cwd() if self._invocation.has_changed_folder else Path()
        atexit.register(self._last_words)

    def rerun_if_stale(self, rule: str, surplus: Surplus | None = None) -> Callable[[Any], Any]:
        """Return an input function that gives no file."""

        def no_files(wildcards: Any) -> list[str]:
            outputs = self._tasks.outputs(rule, wildcards)
            if self._invocation.plans and outputs[0] not in self._judged:
                self._judged.add(outputs[0])
                self._mode = mode_of(self._workflow)
                self._judge(rule, dict(wildcards.items()), outputs)
                if surplus and self._mode == "run":
                    self._clear_once(surplus, wildcards.get("figure"))
            return []

        return no_files

    def _judge(self, rule: str, wildcards: dict[str, str], outputs: list[str]) -> None:
        present = [Path(path) for path in outputs if os.path.lexists(path)]
        for path in (path for path in present if os.path.realpath(path) in self._data):
            sys.exit(f"error: {path} is fitted, but the study writes there: copy it elsewhere")
        task = self._tasks.of(rule, wildcards)
        reasons = (_objection(path, task) for path in present)
        reason = next(filter(None, reasons), _NEW if len(present) < len(outputs) else None)
        force(self._workflow, outputs if reason else ())
        if reason:
            self._reasons[reason][rule] += 1
            task.because = "" if reason == _NEW else f", because {reason}"
        if self._mode == "delete" or (self._mode == "run" and reason):
            for path in present:
                self._save(path)

    def _save(self, path: Path) -> None:
        """Move a file away, unless it is ours and can be made again."""
        if not sealed_task(path) or is_only_copy(path, self._tasks.results):
            self._moved.append(set_aside(path, self._tasks.results))
            look_at_files_anew(self._workflow)

    def _clear(self, surplus: Surplus, figure: str) -> None:
        for path in surplus(figure):
            if path.exists() and os.path.realpath(path) not in self._data:
                self._save(path)
                path.unlink(missing_ok=True)
                seal_of(path).unlink(missing_ok=True)
                remove_empty_folders(seal_of(path).parent, self._tasks.results)

    def _last_words(self) -> None:
        """These would be lost among the lines of the jobs."""
        if self._moved:
            more = f" and {len(self._moved) - _NAMED} more" * (len(self._moved) > _NAMED)
            folder, named = self._folder / self._tasks.results, ", ".join(self._moved[:_NAMED])
            print(f"Moved out of the way, to {folder / REPLACED}: {named}{more}")
        for reason, rules in self._reasons.items() if self._mode == "plan" else ():
            print(f"To run because {reason}: {', '.join(f'{n} {x}' for x, n in rules.items())}")
        if self._mode == "touch":
            print("--touch changes no seal: nvmwf's results go by content and not by date.")


def _objection(path: Path, task: Task) -> str | None:
    """Say why a file is not the result of `task`, if it is not."""
    if not (before := sealed_task(path)):
        return "a file is damaged, edited or not sealed"
    if fingerprint(before) != fingerprint(task):
        changed = [key for key in task if fingerprint(before.get(key)) != fingerprint(task[key])]
        key = min(changed, key=lambda key: key in _WORDS, default="code")
        return f"the {_WORDS.get(key, key)} changed"
    return "a file is dated in the future" if is_from_the_future(path) else None


def is_from_the_future(path: str | Path) -> bool:
    """Snakemake fails a job that reads such a file. File systems round dates by up to 2 s."""
    return os.path.getmtime(path) > time.time() + 2
