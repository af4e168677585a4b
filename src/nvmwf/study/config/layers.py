"""Read a study's files and options, merge them, and trace a problem back to its line.

Scalars stay text, so YAML's guesses about types never apply.
"""

import functools
import math
import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from nvmwf.core.support.checks import read_bounded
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

OPTION = "--config"
MAX_BYTES = 1_000_000
_MAX_VALUES = 200_000  # aliases can expand a small file without bound
_MAX_DEPTH = 8
_NULLS = ("null", "Null", "NULL", "~")
_TAG = "tag:yaml.org,2002:"

KeyPath = tuple[str, ...]

S = TypeVar("S", bound=Section)

_PROBLEMS = {
    "missing": "is missing: add it",
    "dict_type": "must hold names, each indented under it",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
}

# Names a study that replaces config.yaml. Unlike a flag, it reaches jobs on a cluster.
STUDY_VARIABLE = "NVMWF_STUDY"


class StudyError(ValueError):
    """A mistake in a study; the message says where it is and what to do."""


@dataclass
class Layer:
    """The settings from one source, and the line of each key."""

    source: str
    values: dict[str, Any]
    lines: dict[KeyPath, int] = field(default_factory=dict)


def read_layer(path: Path, source: str) -> Layer:
    """Read the file `path`, which messages call `source`."""
    try:
        content = read_bounded(path, source, MAX_BYTES, "split the study")
        root = _compose(content, source)
    except ValueError as error:
        raise StudyError(error) from None
    if root is None:
        return Layer(source, {})
    if not isinstance(root, yaml.MappingNode):
        raise StudyError(f"{source}:1: expected lines of the form 'key: value'")
    converter = _Converter(source)
    return Layer(source, converter.convert(root, ()), converter.lines)


def read_override(entry: str) -> Layer:
    """Read one `key=value` of `--config` as it was typed."""

    def restore(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restore(item) for key, item in value.items()}
        return None if value in ("None", *_NULLS) else value

    key, _, text = entry.partition("=")
    if text.lstrip().startswith(("{", "[", "'", '"')) or "\n" in text or ": " in text:
        root = _compose(text, OPTION)
        value = root and _Converter(OPTION).convert(root, (key,))
    else:
        value = text.strip() or None
    return Layer(OPTION, {key: restore(value)})


def as_yaml(values: dict[str, Any], one_line: bool = False) -> str:
    """Return the text that is read as these `values`."""
    root = _node(values, one_line)
    return str(yaml.serialize(root, allow_unicode=True, width=math.inf)).rstrip("\n")


def _node(value: Any, one_line: bool) -> yaml.Node:
    if isinstance(value, dict):
        pairs = [(_node(key, one_line), _node(item, one_line)) for key, item in value.items()]
        return yaml.MappingNode(f"{_TAG}map", pairs, flow_style=one_line)
    if isinstance(value, list):
        return yaml.SequenceNode(f"{_TAG}seq", [_node(x, True) for x in value], flow_style=True)
    if value is None:
        return yaml.ScalarNode(f"{_TAG}null", "null")
    # A number needs no quotes. Any other text gets them if YAML would take it for something else.
    tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, str(value), (True, False))
    return yaml.ScalarNode(
        tag if tag.endswith(("int", "float", "bool")) else f"{_TAG}str", str(value)
    )


def _compose(content: bytes | str, source: str) -> yaml.Node | None:
    try:
        text = yaml.reader.Reader(content).prefix(MAX_BYTES).rstrip("\0")  # PyYAML decodes it
        text = text.replace("\xa0", " ")  # pasted from a web page, it has no-break spaces
        lines = [line.rstrip() for line in re.split(r"\r\n|\r|\n", text)]
        root: yaml.Node | None = yaml.compose("\n".join(lines), Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        problem = f"{error.problem}: check the indentation and put text with : # or % in quotes"
        if "\\t" in str(error.problem):
            problem = "YAML does not allow a tab here: use spaces"
        raise StudyError(f"{source}:{line + 1}: {problem}") from None
    except yaml.YAMLError:
        raise StudyError(f"{source}: is no plain text in UTF-8: save it as UTF-8") from None
    except RecursionError:
        raise StudyError(f"{source}: is nested too deeply: check the brackets") from None
    return root


class _Converter:
    """Turns nodes into dicts, lists, text and None."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self._budget = _MAX_VALUES

    def convert(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self._budget -= 1
        if self._budget < 0 or depth > _MAX_DEPTH:
            raise self._error(node, "too many or too deeply nested values: simplify the study")
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in _NULLS else node.value
        if isinstance(node, yaml.SequenceNode):
            self._refuse_decimal_commas(node, path)
            return [self.convert(item, path, depth + 1) for item in node.value]
        written: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a plain name: put it in quotes")
            if key.value == "<<":
                for base in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(base, yaml.MappingNode):
                        raise self._error(key, "<< must point to a group of keys")
                    inherited = self.convert(base, path, depth + 1) | inherited
                continue
            if key.value in written:
                first = self.lines[(*path, key.value)]
                raise self._error(key, f"duplicate key {key.value}, also on line {first}: keep one")
            self.lines[(*path, key.value)] = key.start_mark.line + 1
            written[key.value] = self.convert(value, (*path, key.value), depth + 1)
        return inherited | written

    def _refuse_decimal_commas(self, node: yaml.SequenceNode, path: KeyPath) -> None:
        """[1,25, 2] would silently be three values."""
        pairs = list(zip(node.value, node.value[1:], strict=False))
        tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
        for a, b in tight if len(tight) < len(pairs) else []:
            if re.fullmatch(r"-?\d+,\d+(e[-+]?\d+)?", text := f"{a.value},{b.value}"):
                raise self._error(
                    a,
                    f"{'.'.join(path)}: {text} is ambiguous: write a decimal point, or add a space",
                )

    def _error(self, node: yaml.Node, problem: str) -> StudyError:
        return StudyError(f"{self.source}:{node.start_mark.line + 1}: {problem}")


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
