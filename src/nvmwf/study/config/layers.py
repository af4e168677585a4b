"""Merge the files and options of a study, and trace a problem back to the line that caused it."""

import functools
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from nvmwf.study.config.reader import (
    OPTION,
    KeyPath,
    Layer,
    StudyError,
    as_yaml,
    read_layer,
    read_override,
)
from nvmwf.study.config.schema import (
    ALIASES,
    FigureSection,
    FitSection,
    KeyProblem,
    Section,
    Style,
    TimeRange,
    UnknownKey,
)

S = TypeVar("S", bound=Section)

_PROBLEMS = {
    "missing": "is missing: add it",
    "dict_type": "must hold names, each indented under it",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
}

# Names a study that replaces config.yaml. Unlike a flag, it reaches jobs on a cluster.
STUDY_VARIABLE = "NVMWF_STUDY"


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
    """Sources of settings; later ones win."""

    def __init__(self, layers: list[Layer]) -> None:
        self._layers = layers
        self.values: dict[str, Any] = functools.reduce(merge, [x.values for x in layers], {})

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


def advice_on(key: str, study: dict[str, Any], layer: Layer) -> str | None:
    """Return the remedy for a `key` of this `layer`, if it is known further down in the study."""
    value, key = layer.values[key], ALIASES.get(key, key)
    places = [*_places(key, study)]
    if not places:
        return None
    path, group = next((place for place in places if key in place[1]), places[0])
    if layer.source != "--config":
        return f"unknown key here: move it under {'.'.join(path)}"
    nested = {key: value} | _rivals_removed(key, group)
    if path[2:]:
        nested = {path[2]: nested}
    if path[1:]:
        is_single = not isinstance(value, list | dict)
        if is_single and _group(study[path[0]], path[1]).get("overlay") == key:
            nested["overlay"] = None
        nested = {path[1]: nested}
    spelling = shlex.quote(f"{path[0]}={as_yaml(nested, one_line=True)}")
    return f"unknown key here: name its place, as in --config {spelling}"


def _places(key: str, study: dict[str, Any]) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    """Yield each group of the study that can hold `key`, with its present content."""
    for kind, section in (("figures", FigureSection), ("fits", FitSection)):
        for name, entry in _group(study, kind).items():
            if isinstance(entry, dict) and key in (parameters := _group(entry, "parameters")):
                yield (kind, name, "parameters"), parameters
            elif isinstance(entry, dict) and key in section.model_fields:
                yield (kind, name), entry
    for name, group in (("times", TimeRange), ("style", Style)):
        if key in group.model_fields:
            yield (name,), {}


def _group(section: dict[str, Any], key: str) -> dict[str, Any]:
    group = section.get(key)
    return group if isinstance(group, dict) else {}


def _rivals_removed(key: str, figure: dict[str, Any]) -> dict[str, Any]:
    """A figure gives its epsilons in one of three ways, so a new way has to undo the old one."""
    if key == "epsilon":
        return {rival: None for rival in ("epsilon1", "epsilon2", "mu") if rival in figure}
    if key in ("epsilon1", "epsilon2", "mu") and "epsilon" in figure:
        other = "epsilon2" if key == "epsilon1" else "epsilon1"
        return {other: figure["epsilon"], "epsilon": None}
    rival = {"mu": "epsilon2", "epsilon2": "mu"}.get(key)
    return {rival: None} if rival and rival in figure else {}


def read_sources(
    paper: Path, configfiles: Sequence[Path], overrides: Sequence[str], replace: bool
) -> Layers:
    """Read files and options anew: Snakemake lets duplicate keys pass, and makes 1.10 a float."""
    if replace and configfiles:
        os.environ[STUDY_VARIABLE] = str(configfiles[0])
    paths = [Path(os.environ.get(STUDY_VARIABLE) or paper), *map(Path, configfiles)]
    layers = [read_layer(path, _short(path)) for path in paths]
    return Layers([*layers, *map(read_override, overrides)])


def module_sources(config: Mapping[Any, Any]) -> Layers:
    """Return the study that an importing workflow gives as its module's `config:`."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        return [*map(plain, value)] if isinstance(value, list | tuple) else value

    return Layers([Layer("the module's config", plain(config))])


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
