"""The fits of a study, checked as far as they can be without reading their files."""

import os
from dataclasses import dataclass
from typing import Any

from nvmwf.inference.settings import PARAMETERS, free_and_fixed
from nvmwf.study.config.layers import Layers, merge
from nvmwf.study.config.schema import FitSection, StudySection
from nvmwf.study.figures import checked_slug, without_nulls

_READING = (
    "time",
    "count",
    "share",
    "size",
    "run",
    "where",
    "sheet",
    "missing",
    "time_format",
    "percent",
    "dayfirst",
    "decimal",
    "encoding",
)
_INHERITED = ("seed", "style")


@dataclass(frozen=True)
class PlannedFit:
    name: str
    slug: str
    file: str
    settings: FitSection
    reading: dict[str, Any]  # the arguments of read_series
    free: list[str]
    fixed: dict[str, float]


def read_fits(layers: Layers) -> list[PlannedFit]:
    top = layers.validate(StudySection, layers.values, ())
    shared = {key: value for key, value in layers.values.items() if key in _INHERITED}
    return [
        _fit(layers, name, merge(shared, without_nulls(given)))
        for name, given in top.fits.items()
        if given is not None
    ]


def _fit(layers: Layers, name: str, given: Any) -> PlannedFit:
    path = ("fits", name)
    section = layers.validate(FitSection, given, path)
    values = {key: x for key in PARAMETERS if (x := getattr(section, key)) is not None}
    try:
        free, fixed = free_and_fixed(section.agents, section.free, values)
    except ValueError as error:
        raise layers.error((*path, str(error).split()[0]), str(error)) from None
    if section.size is None and fixed.get("overdispersion") != 0:
        raise layers.error((*path, "size"), "is missing: overdispersion needs the samples' sizes")
    for key in set(section.priors) - set(free):
        raise layers.error((*path, "priors", key), f"is not free: use {', '.join(free)}")
    file = os.path.normpath(layers.folder((*path, "file")) / section.file)
    if not os.path.isfile(file):
        raise layers.error((*path, "file"), f"{file} is no file: give it relative to the study")
    reading = {key: getattr(section, key) for key in _READING}
    reading["agents"] = section.agents
    return PlannedFit(name, checked_slug(layers, path), file, section, reading, free, fixed)
