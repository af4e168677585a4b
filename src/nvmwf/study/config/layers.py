"""Merge the sources of a study, and trace a problem back to the line that caused it."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from nvmwf.study.config.misplaced import advice_on
from nvmwf.study.config.reader import OPTION, KeyPath, Layer, StudyError
from nvmwf.study.config.schema import KeyProblem, Section, UnknownKey
from nvmwf.study.store.files import relative_name

S = TypeVar("S", bound=Section)

_PROBLEMS = {
    "missing": "is missing: add it",
    "dict_type": "must hold names, each indented under it",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
}


def merge(base: Any, override: Any) -> Any:
    """Merge dicts deeply and replace everything else, as Snakemake does."""
    if isinstance(base, dict) and isinstance(override, dict):
        return base | {key: merge(base.get(key), value) for key, value in override.items()}
    return override


def _leaves(values: dict[str, Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in values.items():
        yield from (
            _leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]
        )


def _own_value(section: Any, path: KeyPath) -> Any:
    """Return what stands at `path`, or in the place of its group, as a list of times does."""
    for key in path:
        section = section.get(key) if isinstance(section, dict) else section
    return section


class Layers:
    """Sources of settings; later ones win. Of the `files`, those without a path have a label."""

    def __init__(self, files: list[Path | str], layers: list[Layer]) -> None:
        self._files, self._layers = files, layers
        self.values: dict[str, Any] = functools.reduce(merge, [x.values for x in layers], {})

    def name(self, results: Path) -> str:
        """Name the files as seen from beside `results`, which is the same from any folder."""
        beside = results.absolute().parent.resolve()
        names = (
            x if isinstance(x, str) else relative_name(x.resolve(), beside) for x in self._files
        )
        return " ".join(dict.fromkeys(names))

    def validate(self, section: type[S], values: Any, path: KeyPath) -> S:
        try:
            return section.model_validate(values)
        except ValidationError as failure:
            first = failure.errors()[0]
            cause = first.get("ctx", {}).get("error")
            where = (*path, *map(str, first["loc"]))
            if isinstance(cause, KeyProblem):
                where = (*where, cause.key)
            problem = str(cause or _PROBLEMS.get(first["type"], first["msg"]))
            if isinstance(cause, UnknownKey) and len(where) == 1 and (layer := self._layer(where)):
                problem = advice_on(cause.key, self.values, layer) or problem
            raise self.error(where, problem) from None

    def error(self, path: KeyPath, problem: str) -> StudyError:
        """Blame the key `path`, the top-level key that it inherits, or the section around it."""
        candidates = [path, path[2:], *(path[:n] for n in range(len(path) - 1, 0, -1))]
        place = next(filter(None, map(self._place, candidates)), self._layers[0].source)
        return StudyError(f"{place}: {'.'.join(path)}: {problem}")

    def overruled(self) -> list[str]:
        """Return a line for each value of `--config` over which a figure's or a fit's own wins."""
        options = [layer.values for layer in self._layers if layer.source == OPTION]
        asked: dict[str, Any] = functools.reduce(merge, options, {})
        lines = []
        for path, value in _leaves(asked):
            holders = [
                name
                for group in ("figures", "fits")
                for name, section in (self.values.get(group) or {}).items()
                if _own_value(section, path) not in (None, value)
                and _own_value(asked, (group, name, *path)) is None
            ]
            if holders and value is not None:
                key = ".".join(path)
                lines.append(
                    f"--config {key} does not apply to {', '.join(holders)}: "
                    f"{'each has' if holders[1:] else 'it has'} its own {key}."
                )
        return lines

    def folder(self, path: KeyPath) -> Path:
        """Return the folder that a file named by the key `path` is relative to."""
        layer = self._layer(path)
        return Path(layer.source).parent if layer and layer.lines else Path()

    def _place(self, path: KeyPath) -> str | None:
        if not (layer := self._layer(path)):
            return None
        return f"{layer.source}:{layer.lines[path]}" if path in layer.lines else layer.source

    def _layer(self, path: KeyPath) -> Layer | None:
        for layer in reversed(self._layers) if path else ():
            section: Any = layer.values
            for key in path[:-1]:
                section = section.get(key) if isinstance(section, dict) else None
            if isinstance(section, dict) and path[-1] in section:
                return layer
        return None
