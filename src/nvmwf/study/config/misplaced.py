"""Say where a key belongs that was given at the top of a study, as in `--config epsilon2=6`."""

import shlex
from collections.abc import Iterator
from typing import Any

from nvmwf.study.config.reader import KeyPath, Layer, as_yaml
from nvmwf.study.config.schema import ALIASES, FigureSection, FitSection, Style, TimeRange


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
