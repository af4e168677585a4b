"""A hash of the source that a stage depends on, found by following its imports."""

import functools
import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^\s*from nvmwf([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_UNHASHED = {"version.py"}  # a release that changes no code reruns nothing


def stage_sources(stage: str) -> list[Path]:
    """Return the stage's module and every module of the package that it reaches."""
    found: set[Path] = set()
    pending = [_PACKAGE / "stages" / f"{stage}.py"]
    while pending:
        path = pending.pop()
        if path in found or path.name in _UNHASHED or not path.is_file():
            continue
        found.add(path)
        for module, names in _IMPORT.findall(_text(path)):
            base = _PACKAGE.joinpath(*module.split("."))
            pending.append(base.with_name(f"{base.name}.py"))
            pending += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return sorted(found)


@functools.cache
def stage_hash(stage: str) -> str:
    """Hash contents only, so that moving or touching the files changes nothing."""
    return hashlib.sha256("\0".join(map(_text, stage_sources(stage))).encode()).hexdigest()


@functools.cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")
