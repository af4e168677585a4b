"""Expand the sweeps of a study into parameter sets, each with its method and batch size."""

import functools
import itertools
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from nvmwf.core.formulas.claim import in_paper
from nvmwf.core.lattices.graded import check_solvable
from nvmwf.core.models.base import STATIONARY
from nvmwf.core.simulation.choice import METHODS, ROWS_A_JOB, check_duration, resolve
from nvmwf.core.simulation.request import Request
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError
from nvmwf.study.config.layers import Layers, merge
from nvmwf.study.config.schema import FigureSection, SharedSettings, StudySection
from nvmwf.study.config.sweeps import MAX_SETS, Between
from nvmwf.study.plan.parameters import plain_values, sweepable, swept_thresholds, thresholds_of
from nvmwf.study.sets import count_times, expand_times, request_of, set_name
from nvmwf.study.store.keys import PASSAGES, PATHS, batch_name, content_key

MAX_BATCHES = 50_000
MAX_ROWS = 10**10
_BATCHES = (1000, 500, 250, 125)  # runs in a job: the largest of these that is quick enough
_SECONDS_A_JOB = 8.0  # long beside a job's start-up, and short enough to fill all cores

CodeOf = Callable[[str], str]  # gives the hash of the code that a method runs


@dataclass(frozen=True)
class PlannedSampling:
    """How the runs of one set are drawn, and shared out among jobs."""

    recipe: dict[str, Any]
    batches: list[range]
    seconds: float  # of a full batch
    lattice_bytes: int  # that a job tabulates
    code: str

    @functools.cached_property
    def content(self) -> str:
        return content_key(self.recipe)

    @property
    def key(self) -> str:
        return f"{self.content}-{self.code}"

    def stored(self, runs: range) -> str:
        """Return the path of a batch within the results folder."""
        return f"store/{self.key}/{batch_name(self.recipe, runs)}"


@dataclass(frozen=True)
class PlannedSet:
    name: str
    swept: dict[str, float | str]
    positions: dict[str, int]  # in each sweep
    asked: dict[str, Any]  # the figure's value of each key for this set, as it was typed
    request: Request
    # By folder: for the paths, and for the passages if asked for.
    values: dict[str, dict[str, Any]]
    samplings: dict[str, PlannedSampling]  # as far as there are runs to draw

    @property
    def constants(self) -> dict[str, float]:
        """What a quantity or a theory can name: the parameters, the thresholds and the start."""
        plain: dict[str, Any] = self.values.get(PASSAGES, self.values[PATHS])
        of_runs = plain | self.request.model.parameters | plain.get("parameters", {})
        known = self.asked | self.swept | {key: x for key, x in of_runs.items() if x is not None}
        return {key: x for key, x in known.items() if isinstance(x, int | float)}

    def place_beside(self, key: str) -> tuple[list[int], dict[str, Any]]:
        """Return its positions in the sweeps other than `key`, and its values there.

        Along N, a start such as N/2 is one value, whatever state it is.
        """
        others = {other: position for other, position in self.positions.items() if other != key}
        label = {other: self.swept[other] for other in others}
        if key == "agents":
            label |= {x: str(self.asked[x]) for x in others if not isinstance(self.asked[x], float)}
        return [*others.values()], label

    def described(self, folder: str) -> dict[str, Any]:
        """Return what a job or a picture is told of this set's runs in `folder`."""
        if not (sampling := self.samplings.get(folder)):
            return {"name": self.name, "parameters": self.values[folder], "method": "none"}
        told = {key: sampling.recipe[key] for key in ("parameters", "method")}
        return {"name": self.name, **told, "key": sampling.key}


@dataclass(frozen=True)
class Figure:
    name: str
    slug: str  # the name as it stands in paths and targets
    settings: FigureSection
    sets: dict[str, PlannedSet]

    @property
    def is_about_exponent(self) -> bool:
        """Tell whether its verdicts are of interest, and not a by-product of another question."""
        asked = self.settings
        other_question = asked.scan or asked.passage or asked.spectrum or asked.time_averages
        return bool(asked.exponents or asked.window or not other_question)


def read_figures(layers: Layers, code_of: CodeOf) -> list[Figure]:
    """Check everything that can be checked before a job starts."""
    study = layers.validate(StudySection, layers.values, ())
    shared = {
        key: value for key, value in layers.values.items() if key in SharedSettings.model_fields
    }
    sections = {
        name: layers.validate(FigureSection, merge(shared, without_nulls(given)), ("figures", name))
        for name, given in study.figures.items()
        if given is not None
    }
    _check_size(layers, sections)
    return [_figure(layers, *named, code_of) for named in sections.items()]


def without_nulls(given: Any) -> Any:
    """Drop the nulls of shared keys, so that the figure inherits them."""
    if not isinstance(given, dict):
        return given
    return {k: v for k, v in given.items() if v is not None or k not in SharedSettings.model_fields}


def _sweeps(section: FigureSection) -> dict[str, list[Any]]:
    return {key: value for key, value in sweepable(section).items() if isinstance(value, list)}


def _check_size(layers: Layers, sections: dict[str, FigureSection]) -> None:
    sets = batches = rows = 0
    for name, section in sections.items():
        size = math.prod(map(len, _sweeps(section).values()))
        sets += size
        points = count_times(section.times)
        batch = section.batch or min(_BATCHES[0], ROWS_A_JOB // points)
        batches += size * math.ceil(section.runs / batch)
        rows += size * section.runs * points
        for key, total, limit, unit, remedy in (
            ((), sets, MAX_SETS, "parameter sets", "shorten the lists or split the study"),
            (("batch",), batches, MAX_BATCHES, "batches", "raise batch or lower runs"),
            (("runs",), rows, MAX_ROWS, "simulated rows", "lower runs or the number of times"),
        ):
            if total > limit:
                problem = f"the study has {total} {unit}, over the limit of {limit:g}: {remedy}"
                raise layers.error(("figures", name, *key), problem)


def checked_slug(layers: Layers, path: tuple[str, str]) -> str:
    """Return the name at the end of `path` as it stands in paths and targets."""
    if len(path[-1].encode()) > 100 or not path[-1].isprintable():
        raise layers.error(path, "a name has at most 100 printable characters: use title instead")
    slug = re.sub(r"[^\w-]+", "_", path[-1]).strip("_-") or "unnamed"
    if re.search(r"(.+)\1{19}$", slug):  # Snakemake takes such a wildcard for an endless loop
        raise layers.error(path, "a name may not end in 20 repeats: rename it, and use title")
    _check_file_name(layers, path, slug)
    return slug


def _check_file_name(layers: Layers, path: tuple[str, ...], name: str) -> None:
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        problem = "this locale cannot name a file so: set PYTHONUTF8=1, or rename it"
        raise layers.error(path, problem) from None


def _figure(layers: Layers, name: str, section: FigureSection, code_of: CodeOf) -> Figure:
    path = ("figures", name)
    slug = checked_slug(layers, path)
    times = expand_times(section.times)
    if not all(times[times > 0][0] <= time <= times[-1] for time in section.densities or ()):
        raise layers.error((*path, "densities"), "must lie within the observed times above 0")
    sweeps = _sweeps(section)
    for key in sweeps:  # which names the folders of the sets
        _check_file_name(layers, (*path, "parameters", key), key)
    if section.scan and (section.scan not in sweeps or STATIONARY in sweeps[section.scan]):
        known = f"use one of {', '.join(sweeps)}" if sweeps else "give it a list or a range"
        raise layers.error((*path, "scan"), f"{section.scan} is not swept over numbers: {known}")
    if section.overlay and (overlay := section.overlay) not in sweeps:
        known = f"use one of {', '.join(sweeps)}" if sweeps else "give it a list or a range"
        raise layers.error(
            (*path, "overlay"), f"{overlay} is not swept: {known}, or set overlay to null"
        )
    sets: dict[str, PlannedSet] = {}
    for positions in itertools.product(*(range(len(values)) for values in sweeps.values())):
        try:
            planned = _planned_set(
                section, times, dict(zip(sweeps, positions, strict=True)), code_of
            )
        except (ValueError, AccuracyError) as error:
            raise layers.error((*path, *blamed_key(error, section)), str(error)) from None
        first = sets.setdefault(planned.name, planned)
        if not _is_rounded_twin(sweeps, first.positions, planned.positions):
            raise layers.error(path, f"the set {planned.name} is listed twice: remove the repeat")
    return Figure(name, slug, section, sets)


def _is_rounded_twin(
    sweeps: dict[str, list[Any]], first: dict[str, int], second: dict[str, int]
) -> bool:
    """Tell whether two sets differ only in points of a range, which rounding has made one state."""
    return all(
        first[key] == second[key] or isinstance(values[first[key]], Between)
        for key, values in sweeps.items()
    )


def blamed_key(error: Exception, section: Any) -> tuple[str, ...]:
    """Find the key that an error of the library is about: its message opens with the argument."""
    key = re.split(r"\W", str(error))[0]
    if key in section.parameters:
        return "parameters", key
    groups = {"lower": "passage", "upper": "passage", "up": "model", "down": "model"}
    return (groups[key], key) if key in groups else (key,)


def _planned_set(
    section: FigureSection, times: Floats, positions: dict[str, int], code_of: CodeOf
) -> PlannedSet:
    """Plan the set at these `positions` in the sweeps."""
    given = sweepable(section)
    asked = {key: given[key][position] for key, position in positions.items()}
    plain = plain_values(section, given | asked)
    swept = asked | ({"start": plain["start"]} if "start" in asked else {})

    values = {PATHS: plain}
    paths = request_of(plain, times)  # first, so that a wrong start is blamed before a threshold
    _check_in_time(section, paths)
    if section.passage:
        ends = thresholds_of(section, plain["agents"], plain["start"], asked)
        swept |= {end: ends[end] for end in swept_thresholds(section)}
        values[PASSAGES] = plain | ends
    requests = {
        f: paths if f == PATHS else request_of(of_runs, times) for f, of_runs in values.items()
    }
    samplings = {}
    for folder, request in requests.items():
        if request.start in request.thresholds:  # it has passed at time 0
            continue
        if not in_paper(request.model, request.observable):
            check_solvable(*request.problem)
        if section.runs:
            samplings[folder] = _sampling(section, values[folder], request, folder, code_of)
    return PlannedSet(set_name(swept), swept, positions, given | asked, paths, values, samplings)


def _check_in_time(section: FigureSection, request: Request) -> None:
    for key in ("spectrum", "time_averages"):
        if getattr(section, key) and request.model.depends_on_time:
            raise ValueError(f"{key} needs rates that do not depend on t: remove it, or t")
    request.dynamics.seconds_of_steps(section.max_hours)


def _sampling(
    section: FigureSection, values: dict[str, Any], request: Request, folder: str, code_of: CodeOf
) -> PlannedSampling:
    name = section.method
    if folder == PASSAGES and name in METHODS and not METHODS[name].stops_at_thresholds:
        name = "auto"
    request, method = resolve(replace(request, tolerance=section.tolerance), name)
    check_duration(method, section.runs, section.max_hours)
    # Chosen without regard to runs, so that more runs add batches and keep the old ones.
    # Every job would choose its steps in time anew, so smaller ones would save nothing.
    longest = _SECONDS_A_JOB + method.estimated_seconds_of_steps()
    quick = (n for n in _BATCHES if method.estimated_seconds(n) <= longest)
    size = section.batch or min(next(quick, _BATCHES[-1]), ROWS_A_JOB // request.times.size)
    batches = [range(section.runs)[first : first + size] for first in range(0, section.runs, size)]
    parameters = values | ({"tolerance": request.tolerance} if request.tolerance else {})
    recipe = {"parameters": parameters, "method": method.name}
    return PlannedSampling(
        recipe | {"seed": section.seed, "times": section.times},
        batches,
        method.estimated_seconds(len(batches[0])),
        method.estimated_states() * request.dynamics.bytes_a_state,
        code_of(method.name),
    )
