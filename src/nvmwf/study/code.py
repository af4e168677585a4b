"""A hash of what a script does: its syntax, and that of the project's modules that it imports.

Comments, docstrings, annotations and layout are left out, and so is the version of Python. The hash
of the runs also leaves out what cannot change a number: messages, and estimates of running time.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import json
import re
from pathlib import Path
from typing import NamedTuple

from nvmwf.core.simulation.choice import METHODS
from nvmwf.study.store.files import read_json, write_text

_PACKAGE = Path(__file__).resolve().parent.parent
_THIS_CODE = Path(__file__).read_bytes()
_NO_EFFECT = ("annotation", "returns", "ctx", "kind")
# These log a job and store its runs.
_BOOKKEEPING = ("nvmwf.study.code", "nvmwf.study.job", "nvmwf.study.store")
# These choose a method, or refuse a request. What they choose is in the other half of a batch's
# key. Every other import of the sampler may change the numbers.
_PLANNING = (
    "nvmwf.core.simulation.cost",
    "nvmwf.core.simulation.choice",
    "nvmwf.core.exact.time_dependent.work",
)
_SOLVER = "nvmwf.core.exact"
# Any method follows a factor f(t) by these parts of the solver.
_OF_EVERY_METHOD = tuple(
    f"{_SOLVER}.{name}" for name in ("dynamics", "time_dependent.clock", "time_dependent.pieces")
)
_SENTENCE = re.compile(r"[a-z]+ [a-z]+ [a-z]+")  # no formula, key or label has three words in a row
_READERS_OF_TEXT = (ast.Call, ast.Compare, ast.Subscript, ast.Dict, ast.MatchValue)


class _Source(NamedTuple):
    digest: str
    digest_without_messages: str
    imports: list[str]


def code_hash(script: Path, without: tuple[str, ...] = ()) -> str:
    return _combined([_read(path).digest for path in _sources(script, without)])


@functools.cache
def module_hash(module: str) -> str:
    """Hash a module of nvmwf that a script loads by its name."""
    return code_hash(_files(module, _PACKAGE)[0])


def run_code_hash(script: Path, method: str) -> str:
    return _combined([_read(path).digest_without_messages for path in run_sources(script, method)])


def run_sources(script: Path, method: str) -> set[Path]:
    """Return the files that the runs of `method` depend on: the script's, and the method's."""
    kind = METHODS[method]
    without = (*_BOOKKEEPING, *_PLANNING, *([] if kind.uses_solver else [_SOLVER]))
    return _sources(script, without) | _sources(_files(kind.__module__, _PACKAGE)[0], without)


def _combined(digests: list[str]) -> str:
    return hashlib.sha256(repr(sorted(digests)).encode()).hexdigest()[:12]


def _sources(script: Path, without: tuple[str, ...]) -> set[Path]:
    """Follow the imports of `script`, but not into the modules that begin with `without`."""
    found, pending = {script}, [script]
    while pending:
        for module in _read(pending.pop()).imports:
            is_left_out = module.startswith((*without, "nvmwf.core.support.version"))
            if not is_left_out or module.startswith(_OF_EVERY_METHOD):
                fresh = set(_files(module, script.parent)) - found
                found |= fresh
                pending += fresh
    return found


@functools.cache
def _files(module: str, scripts: Path) -> list[Path]:
    parts = module.split(".")
    base = (_PACKAGE.parent if parts[0] == "nvmwf" else scripts).joinpath(*parts)
    candidates = (base.with_suffix(".py"), base / "__init__.py", base / "__init__.pyi")
    return [path for path in candidates if path.is_file()]


@functools.cache
def _read(path: Path) -> _Source:
    """Parsing would take half of a short job, so a module's result is kept with its bytecode."""
    text = path.read_bytes()
    if not path.is_relative_to(_PACKAGE):
        return _parse(text, path)
    kept = Path(importlib.util.cache_from_source(path)).with_suffix(f"{path.suffix}.json")
    key = hashlib.sha256(_THIS_CODE + text).hexdigest()
    with contextlib.suppress(OSError, TypeError, KeyError):  # none, damaged, or of another text
        return _Source(*read_json(kept)[key])
    source = _parse(text, path)
    with contextlib.suppress(OSError):  # the installation may be read-only
        write_text(kept, json.dumps({key: source}))
    return source


def _parse(text: bytes, path: Path) -> _Source:
    """Spell out a file's syntax, with the words of its messages apart from the others."""
    code: list[str] = []
    messages: list[str] = []
    imports: list[str] = []

    def spell(node: object, words: list[str], is_read: bool) -> None:
        """`is_read` says that the code around `node` may do more with a text than pass it on."""
        if isinstance(node, ast.AST):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                imports.extend(_imported(node, path))
            if (
                not is_read
                and isinstance(node, (ast.Constant, ast.JoinedStr))
                and _is_sentence(node)
            ):
                words.append("sentence")
                words = messages
            words.append(type(node).__name__)
            is_read = is_read or isinstance(node, _READERS_OF_TEXT)
            for name in node._fields:
                value = getattr(node, name, None)
                if name not in _NO_EFFECT and value is not None and value != []:
                    words.append(name)
                    if name == "exc" and isinstance(value, ast.Call):  # raise Error(message)
                        spell(value.func, words, is_read)
                        spell([*value.args, *value.keywords], messages, is_read)
                    elif name == "body" and _changes_no_run(node):
                        spell(value, messages, is_read)
                    else:
                        spell(value, words, is_read)
                    words.append(")")
        elif isinstance(node, list):
            for item in node:
                if not _is_filler(item):
                    spell(item, words, is_read)
        else:
            words.append(ascii(node))

    spell(ast.parse(text, path), code, is_read=False)
    digest = hashlib.sha256(" ".join(code).encode())
    without_messages = digest.hexdigest()
    digest.update(" ".join(messages).encode())
    return _Source(digest.hexdigest(), without_messages, imports)


def _is_sentence(node: ast.Constant | ast.JoinedStr) -> bool:
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    texts = (part.value for part in parts if isinstance(part, ast.Constant))
    return any(isinstance(text, str) and _SENTENCE.search(text) for text in texts)


def _changes_no_run(node: ast.AST) -> bool:
    """Tell a function that only estimates a cost, or words an error for its caller to raise."""
    if not isinstance(node, ast.FunctionDef):
        return False
    makes_an_error = isinstance(node.returns, ast.Name) and node.returns.id == "ValueError"
    return makes_an_error or node.name.startswith("estimated_")


def _imported(node: ast.Import | ast.ImportFrom, path: Path) -> list[str]:
    """Return every module that the statement in the file `path` may mean."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    inside = path.parts[len(_PACKAGE.parts) - 1 : -node.level] if node.level else ()
    module = ".".join(filter(None, [*inside, node.module]))
    return [module, *(f"{module}.{alias.name}" for alias in node.names)]


def _is_filler(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
