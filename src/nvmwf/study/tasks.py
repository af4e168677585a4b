"""A job's task, how it follows from the rules, and the seal that ties a file to it.

The *task* is all that a result depends on: the settings, the code, the libraries, and a hash of the
tasks of its inputs. The *seal* of `name` is `.seals/name.json` beside it, with the task and the
file's checksum. Neither has a date or an absolute path, so both stay true when results are copied.
"""

import functools
import glob
import hashlib
import importlib.metadata
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from nvmwf.study.store import atomic, checksum, fingerprint

_PACKAGE = Path(__file__).resolve().parents[1]
_version = functools.cache(importlib.metadata.version)

DATA = "data"  # names the input that is a user's file. Its checksum is among the settings.


class Code(NamedTuple):
    """All of the package but the folders that a kind of job does `without`."""

    without: tuple[str, ...]
    libraries: tuple[str, ...]

    def of(self, script: Path) -> dict[str, Any]:
        """Return the part of a task that changes when this code or the job's script does."""
        names = sorted(glob.glob("**/*.py", root_dir=_PACKAGE, recursive=True))
        files = [script, *(_PACKAGE / name for name in names if self.includes(name))]
        content = b"\0".join(path.read_bytes() for path in files)
        return {
            "code": hashlib.sha256(content).hexdigest()[:12],
            "libraries": {name: _version(name) for name in self.libraries},
        }

    def includes(self, name: str) -> bool:
        """Every job builds its models by sets.py."""
        return name == "study/sets.py" or not name.startswith(self.without)


# Whatever these decide is written into the task.
_PLANNING = (
    "_workflow",
    "cli.py",
    *(f"study/{x}" for x in ("config", "internals", "launch", "plan", "terminal")),
)
_NUMERICS = ("numpy", "numba", "scipy")

PICTURES = Code(_PLANNING, (*_NUMERICS, "matplotlib"))
FITS = Code((*_PLANNING, "core/plotting"), (*_NUMERICS, "pandas", "python-calamine"))
REPORTS = Code(FITS.without, _NUMERICS)
TABLES = Code((*FITS.without, "fitting", "study/report"), _NUMERICS)
RUNS = Code((*TABLES.without, "analyses", "study", "core/formulas", "core/statistics"), _NUMERICS)


class ReportedParam(dict[str, Any]):
    """Snakemake's report puts formatted params into its HTML unescaped, so no tag may begin."""

    def __format__(self, form: str) -> str:
        return repr(self).replace("<", "<\N{WORD JOINER}")  # which has no width


class Task(ReportedParam):
    """Its items decide the result. Its attributes only serve the job."""

    results: Path
    script: Path
    computed_with: Code
    inputs: dict[str, str]  # the fingerprint of the task of each
    because = ""  # ends the job's message, if it replaces a result


def seal_of(path: Path) -> Path:
    return path.parent / f".seals/{path.name}.json"


def write_seal(path: Path, draft: Path, task: Task) -> None:
    """Seal the `draft` before it is put at `path`, so that no file of ours is ever unsealed."""
    with atomic(seal_of(path)) as seal:
        seal.write_text(json.dumps({"task": task, "checksum": checksum(draft, path.name)}))


def sealed_task(path: Path) -> dict[str, Any] | None:
    """Return the task that made a file; None if that is missing, damaged, edited or not ours."""
    try:
        seal = json.loads(seal_of(path).read_bytes())
        return seal["task"] if seal["checksum"] == checksum(path) else None
    except (OSError, ValueError):
        return None


class Tasks:
    """`rules` is the Snakefile's, so its paths have the prefix of any module."""

    def __init__(self, rules: Any) -> None:
        self._rules = rules
        self._declared: dict[str, tuple[Mapping[str, Any], Code, Path]] = {}
        self._known: dict[tuple[Any, ...], Task] = {}
        self._code_of = functools.cache(Code.of)

    def declare(
        self, rule: str, settings: Mapping[str, Any], code: Code, script: Path
    ) -> Callable[[Any], Task]:
        """Return the rule's param `task`. Each of the `settings` is a function of the wildcards."""
        self._declared[rule] = settings, code, script
        return lambda wildcards: self.of(rule, dict(wildcards.items()))

    @functools.cached_property
    def results(self) -> Path:
        return Path(self._rules.moments.output.moments).parents[1]

    def outputs(self, rule: str, wildcards: Mapping[str, str]) -> list[str]:
        return [str(path).format(**wildcards) for path in getattr(self._rules, rule).output]

    def of(self, rule: str, wildcards: dict[str, str]) -> Task:
        wildcards = dict(sorted(wildcards.items()))
        if (key := (rule, *wildcards.values())) not in self._known:
            settings, code, script = self._declared[rule]
            given = SimpleNamespace(**wildcards)
            task = Task({name: setting(given) for name, setting in settings.items()})
            task.results, task.script, task.computed_with = self.results, script, code
            task.inputs = {x: fingerprint(self.of_file(x)) for x in self._inputs(rule, given)}
            named = [[Path(x).relative_to(self.results).parts, y] for x, y in task.inputs.items()]
            task.update(self._code_of(code, script), inputs=fingerprint(named))
            self._known[key] = task
        return self._known[key]

    def of_file(self, path: str) -> Task:
        for rule, pattern in self._patterns:
            if found := pattern.fullmatch(path):
                return self.of(rule, found.groupdict())
        raise ValueError(f"no rule with a task makes {path}: name that input {DATA}")

    def is_current(self, path: str | Path) -> bool:
        return fingerprint(sealed_task(Path(path))) == fingerprint(self.of_file(str(path)))

    def _inputs(self, rule: str, wildcards: Any) -> Iterator[str]:
        for name, files in getattr(self._rules, rule).input.items():
            if name != DATA:
                files = files(wildcards) if callable(files) else files
                for path in [files] if isinstance(files, str) else files:
                    yield str(path).format(**vars(wildcards))

    @functools.cached_property
    def _patterns(self) -> list[tuple[str, re.Pattern[str]]]:
        """Return each rule with each of its outputs. Only a set's name has a dot or a slash."""

        def pattern(path: str) -> re.Pattern[str]:
            escaped = re.escape(path).replace(r"\{set\}", "(?P<set>.+)")
            return re.compile(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/.]+)", escaped))

        outputs = {rule: getattr(self._rules, rule).output for rule in self._declared}
        return [(rule, pattern(str(path))) for rule, paths in outputs.items() for path in paths]
