"""The fits of a study, checked as far as they can be without reading their files."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nvmwf.core.models.base import STATIONARY
from nvmwf.fitting.settings import COUNTS, PATH, SAMPLES, UNIFORM, FitSettings, settings_of
from nvmwf.study.config.layers import Layers, merge
from nvmwf.study.config.schema import FitSection, StudySection
from nvmwf.study.config.values import resolve_state
from nvmwf.study.plan.figures import blamed_key, checked_slug, without_nulls
from nvmwf.study.store.files import checksum

READING = (
    *("time", "count", "share", "value", "size", "run", "where", "agents", "sheet", "missing"),
    *("time_format", "percent", "dayfirst", "decimal", "encoding", "ago", "during"),
)
_FIXED = ("epsilon1", "epsilon2", "h", "eta", "overdispersion", "alpha", "scale")
_ANY_ORIGIN = "0001-01-01"  # for checking ISO dates before the file is read
_PACKED_ROW = 8  # bytes
_INHERITED = ("seed", "style")


@dataclass(frozen=True)
class PlannedFit:
    name: str
    slug: str
    file: str
    settings: FitSection
    reading: dict[str, Any]  # the arguments of read_series
    request: dict[str, Any]  # those of fitting.settings.settings_of
    checked: FitSettings

    @functools.cached_property
    def checksum(self) -> str:
        return checksum(Path(self.file), "data")

    @functools.cached_property
    def most_rows(self) -> int:
        """Count the lines of a text, or guess them from the size of a packed file."""
        content = Path(self.file).read_bytes()
        return len(content) // _PACKED_ROW if b"\0" in content else len(content.splitlines())

    @property
    def rows(self) -> str:
        """Tell its rows from those of other fits, as far as that can be done without reading."""
        keys = ("sheet", "where", "during", "count", "share", "value")
        return repr([self.checksum, *(self.reading[key] for key in keys)])


def read_fits(layers: Layers) -> list[PlannedFit]:
    study = layers.validate(StudySection, layers.values, ())
    shared = {key: value for key, value in layers.values.items() if key in _INHERITED}
    return [
        _fit(layers, name, merge(shared, without_nulls(given)))
        for name, given in study.fits.items()
        if given is not None
    ]


def _fit(layers: Layers, name: str, given: Any) -> PlannedFit:
    path = ("fits", name)
    section = layers.validate(FitSection, given, path)
    if section.size is None and (
        section.overdispersion or "overdispersion" in (section.free or ())
    ):
        raise layers.error((*path, "size"), "is missing: overdispersion needs the samples' sizes")
    try:
        settings = settings_of(**(request := _request(section)), origin=_ANY_ORIGIN)
    except ValueError as error:
        raise layers.error((*path, *blamed_key(error, section)), str(error)) from None
    for key, (low, _) in section.priors.items():
        if key not in settings.free:
            free = ", ".join(settings.free)
            raise layers.error((*path, "priors", key), f"is not free: use {free}")
        if low <= 0 <= settings.range_of(key)[0]:
            raise layers.error((*path, "priors"), f"{key} needs [low, high], rising and above 0")
    file = os.path.normpath(layers.folder((*path, "file")) / section.file)
    if not os.path.isfile(file):
        raise layers.error((*path, "file"), f"{file} is no file: give it relative to the study")
    reading = {key: getattr(section, key) for key in READING}
    return PlannedFit(name, checked_slug(layers, path), file, section, reading, request, settings)


def _request(section: FitSection) -> dict[str, Any]:
    fixed: dict[str, Any] = {key: x for key in _FIXED if (x := getattr(section, key)) is not None}
    if start := section.start:
        is_law = start in (STATIONARY, UNIFORM)
        fixed["start"] = start if is_law else resolve_state(start, section.agents)
    return {
        "kind": PATH if section.value else SAMPLES if section.size else COUNTS,
        "agents": section.agents,
        "model": section.model,
        "free": section.free,
        "bounds": section.bounds,
        "fixed": fixed,
        "parameters": section.parameters,
    }
