"""Read YAML as people save it, and write it again.

Scalars stay text, so YAML's guesses about types never apply.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from nvmwf.core.support.text import read_bounded

OPTION = "--config"
MAX_BYTES = 1_000_000
_MAX_VALUES = 200_000  # aliases can expand a small file without bound
_MAX_DEPTH = 8
_NULLS = ("null", "Null", "NULL", "~")
_TAG = "tag:yaml.org,2002:"

KeyPath = tuple[str, ...]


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
