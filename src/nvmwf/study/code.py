"""A hash of what a script does: its syntax, and that of the project's modules that it imports.

Comments, docstrings, annotations and layout are left out, and so is the version of Python.
"""

import ast
import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
_NO_EFFECT = ("annotation", "returns", "ctx", "kind")
# These log a job and store its runs. Every other import of the sampler may change the numbers.
_BOOKKEEPING = ("nvmwf.study.code", "nvmwf.study.job", "nvmwf.study.store")
# Any method follows a factor f(t) by these parts of the solver.
_OF_EVERY_METHOD = tuple(
    f"nvmwf.core.exact.{name}"
    for name in ("dynamics", "time_dependent.clock", "time_dependent.pieces")
)


def code_hash(script: Path, without: tuple[str, ...] = ()) -> str:
    """Follow the imports of `script`, but not into the modules that begin with `without`."""
    found, pending = {script}, [script]
    while pending:
        for module in _read(pending.pop())[1]:
            is_left_out = module.startswith((*without, "nvmwf.core.support.version"))
            if not is_left_out or module.startswith(_OF_EVERY_METHOD):
                fresh = set(_files(module, script.parent)) - found
                found |= fresh
                pending += fresh
    return hashlib.sha256(repr(sorted(_read(path)[0] for path in found)).encode()).hexdigest()[:12]


@functools.cache
def module_hash(module: str) -> str:
    """Hash a module of nvmwf that a script loads by its name."""
    return code_hash(_files(module, _PACKAGE)[0])


def run_code_hash(script: Path, method: str) -> str:
    """Hash what the runs of `method` depend on. Only two methods ask the solver."""
    unused = [] if method == "transition" else ["nvmwf.core.simulation.transition"]
    unused += [] if method in ("graded", "transition") else ["nvmwf.core.exact"]
    return code_hash(script, (*_BOOKKEEPING, *unused))


@functools.cache
def _files(module: str, scripts: Path) -> list[Path]:
    parts = module.split(".")
    base = (_PACKAGE.parent if parts[0] == "nvmwf" else scripts).joinpath(*parts)
    candidates = (base.with_suffix(".py"), base / "__init__.py", base / "__init__.pyi")
    return [path for path in candidates if path.is_file()]


@functools.cache
def _read(path: Path) -> tuple[str, list[str]]:
    """Return the digest of a file's syntax, and the names that it imports."""
    words: list[str] = []
    imports: list[str] = []

    def spell(node: object) -> None:
        if isinstance(node, ast.AST):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                imports.extend(_imported(node, path))
            words.append(type(node).__name__)
            for name in node._fields:
                value = getattr(node, name, None)
                if name not in _NO_EFFECT and value is not None and value != []:
                    words.append(name)
                    spell(value)
                    words.append(")")
        elif isinstance(node, list):
            for item in node:
                if not _is_filler(item):
                    spell(item)
        else:
            words.append(ascii(node))

    spell(ast.parse(path.read_bytes(), path))
    return hashlib.sha256(" ".join(words).encode()).hexdigest(), imports


def _imported(node: ast.Import | ast.ImportFrom, path: Path) -> list[str]:
    """Return every module that the statement in the file `path` may mean."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    inside = path.parts[len(_PACKAGE.parts) - 1 : -node.level] if node.level else ()
    module = ".".join(filter(None, [*inside, node.module]))
    return [module, *(f"{module}.{alias.name}" for alias in node.names)]


def _is_filler(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
