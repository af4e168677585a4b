"""Expand the figures of a study into parameter sets and batches, and check its fits."""

import functools
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nvmwf.core.formulas.power_law import in_paper
from nvmwf.core.lattices import check_solvable, checked_thresholds
from nvmwf.core.models.base import STATIONARY, Start
from nvmwf.core.models.formula import NAME, RESERVED_NAMES, parsed
from nvmwf.core.models.observable import checked_alpha
from nvmwf.core.models.typed import definition_of, named_model
from nvmwf.core.models.voter import PAPER_DEFAULTS, checked_epsilon
from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.sampler import METHODS, ROWS_A_JOB, check_duration, resolve
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.checks import AccuracyError
from nvmwf.core.support.progress import counted
from nvmwf.fitting.settings import COUNTS, PATH, SAMPLES, UNIFORM, FitSettings, settings_of
from nvmwf.study.config.layers import Layers, merge
from nvmwf.study.config.schema import (
    MODEL_KEYS,
    FigureSection,
    FitSection,
    SharedSettings,
    StudySection,
)
from nvmwf.study.config.values import MAX_SETS, Between, resolve_start, resolve_state
from nvmwf.study.sets import count_times, expand_times, request_of, set_name
from nvmwf.study.store import PASSAGES, PATHS, batch_path, checksum

MAX_BATCHES = 50_000
MAX_ROWS = 10**10
_BATCHES = (1000, 500, 250, 125)  # runs in a job: the largest of these that is quick enough
_SECONDS_A_JOB = 8.0  # long beside a job's start-up, and short enough to fill all cores

READING = (
    *("time", "count", "share", "value", "size", "run", "where", "agents", "sheet", "missing"),
    *("time_format", "percent", "dayfirst", "decimal", "encoding", "ago", "during"),
)
_FIXED = ("epsilon1", "epsilon2", "h", "eta", "overdispersion", "alpha", "scale")
_ANY_ORIGIN = "0001-01-01"  # for checking ISO dates before the file is read
_PACKED_ROW = 8  # bytes
_INHERITED = ("seed", "style")


@dataclass(frozen=True)
class PlannedSampling:
    """How the runs of one set are drawn, and shared out among jobs."""

    recipe: dict[str, Any]
    batches: list[range]
    seconds: float  # of a full batch
    lattice_bytes: int  # that a job tabulates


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

    def described(self, folder: str | None) -> dict[str, Any]:
        """Return what a job is told of this set, and of any runs that it has in `folder`."""
        if sampling := self.samplings.get(folder or ""):
            return {key: sampling.recipe[key] for key in ("parameters", "method")}
        return {"parameters": self.values[folder or PATHS], "method": "none"}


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

    def described(self, folder: str | None) -> dict[str, Any]:
        sets = (each for each in self.sets.values() if (folder or PATHS) in each.values)
        return {each.name: each.described(folder) for each in sets}

    def batches(self, folder: str, name: str | None = None) -> list[str]:
        """Return the batches in `folder` of the set with this `name`, or of every set."""
        return [
            batch_path(folder, self.slug, each.name, index)
            for each in ([self.sets[name]] if name else self.sets.values())
            if folder in each.samplings
            for index in range(len(each.samplings[folder].batches))
        ]


def read_figures(layers: Layers) -> list[Figure]:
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
    return [_figure(layers, *named) for named in sections.items()]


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


def _figure(layers: Layers, name: str, section: FigureSection) -> Figure:
    path = ("figures", name)
    slug = checked_slug(layers, path)
    times = expand_times(section.times)
    if not all(times[times > 0][0] <= time <= times[-1] for time in section.densities or ()):
        raise layers.error((*path, "densities"), "must lie within the observed times above 0")
    sweeps = _sweeps(section)
    for key in sweeps:  # which names the folders of the sets
        _check_file_name(layers, (*path, "parameters", key), key)
    scanned: dict[str, list[Any]] = sweeps | {"t": []}
    if section.scan and (section.scan not in scanned or STATIONARY in scanned[section.scan]):
        known = (
            f"use one of {', '.join(scanned)}" if sweeps else "give it a list or a range, or use t"
        )
        raise layers.error((*path, "scan"), f"{section.scan} is not swept over numbers: {known}")
    if section.overlay and (overlay := section.overlay) not in sweeps:
        known = f"use one of {', '.join(sweeps)}" if sweeps else "give it a list or a range"
        raise layers.error(
            (*path, "overlay"), f"{overlay} is not swept: {known}, or set overlay to null"
        )
    sets: dict[str, PlannedSet] = {}
    combinations = [*itertools.product(*(range(len(values)) for values in sweeps.values()))]
    for number in counted(range(len(combinations)), f"planning {name}"):
        positions = dict(zip(sweeps, combinations[number], strict=True))
        try:
            planned = _planned_set(section, times, positions)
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


def _planned_set(section: FigureSection, times: Floats, positions: dict[str, int]) -> PlannedSet:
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
            samplings[folder] = _sampling(section, values[folder], request, folder)
    return PlannedSet(set_name(swept), swept, positions, given | asked, paths, values, samplings)


def _check_in_time(section: FigureSection, request: Request) -> None:
    for key in ("spectrum", "time_averages"):
        if getattr(section, key) and request.model.depends_on_time:
            raise ValueError(f"{key} needs rates that do not depend on t: remove it, or t")
    request.dynamics.seconds_of_steps(section.max_hours)


def _sampling(
    section: FigureSection, values: dict[str, Any], request: Request, folder: str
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
    )


def sweepable(section: FigureSection) -> dict[str, Any]:
    """Return every key that a list or a range can sweep, with what the figure gives it."""
    keys = ("agents", "start", "alpha", *MODEL_KEYS)
    built_in = {key: getattr(section, key) for key in keys if key in section.model_fields_set}
    return dict(sorted((built_in | section.parameters | swept_thresholds(section)).items()))


def swept_thresholds(section: FigureSection) -> dict[str, Any]:
    return {end: given for end, given in section.passage or () if isinstance(given, list)}


def plain_values(section: FigureSection, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `sets.request_of` takes, given one value for each of the `sweepable` keys."""
    rates = section.model.values() if isinstance(section.model, dict) else ()
    in_runs = _names_in([*rates, section.observable or ""])
    others = {*swept_thresholds(section), *_only_in_pictures(section, in_runs)}
    given = {key: x for key, x in chosen.items() if key not in others}
    agents = given.pop("agents")
    plain = {"agents": agents, "start": resolve_start(given.pop("start"), agents)}
    # Under `parameters`, alpha is a name like any other.
    alpha = None if section.alpha is None else checked_alpha(given.pop("alpha"), agents)
    if section.epsilon is not None:
        both = checked_epsilon("epsilon", given["epsilon"])
        if "epsilon" not in in_runs:
            del given["epsilon"]
        # Typed rates may take it under its own name alone.
        is_typed = isinstance(section.model, dict) and "epsilon" in given
        given |= {key: both for key in ("epsilon1", "epsilon2") if key in in_runs or not is_typed}

    if section.model is None:
        mu = None if section.mu is None else given["mu"]
        if mu is not None and "mu" not in in_runs:
            del given["mu"]
        plain |= _paper_values(given, mu, alpha)
    elif isinstance(section.model, str):
        names = definition_of(section.model).ranges
        of_model = {
            key: x for key, x in given.items() if key in names or section.observable is None
        }
        model = named_model(section.model, agents, **of_model)
        plain["model"] = {"up": model.up, "down": model.down}
        given |= model.parameters
    else:
        plain["model"] = {
            way: parsed(way, section.model[way], given, may_have_time=True).text
            for way in ("up", "down")
        }
    plain["alpha"] = alpha
    if section.observable is not None:
        known = {*given, *plain.keys() & set(MODEL_KEYS)}
        plain["observable"] = parsed("observable", section.observable, known).text
    return plain | ({"parameters": given} if given else {})


def _names_in(formulas: Iterable[str]) -> set[str]:
    return {name for text in formulas for name in NAME.findall(text)}


def _only_in_pictures(section: FigureSection, in_runs: set[str]) -> set[str]:
    """Return the parameters that only a theory or a quantity has. No run depends on them."""
    of_model: Iterable[str] = () if section.model else ("epsilon1", "epsilon2", *PAPER_DEFAULTS)
    if isinstance(section.model, str):
        of_model = definition_of(section.model).ranges
    drawn = _names_in([*section.theory.values(), *section.quantities.values()])
    return (drawn & section.parameters.keys()) - {*of_model, *RESERVED_NAMES, *in_runs}


def _paper_values(given: dict[str, Any], mu: Any, alpha: float | None) -> dict[str, float]:
    """Take the parameters of the paper's model out of `given`."""
    epsilon1 = given.pop("epsilon1")
    if mu is None:
        epsilon2 = given.pop("epsilon2")
    elif (epsilon2 := epsilon1 + 2 * (1 - mu) / alpha) < 0 <= epsilon1:
        raise ValueError(
            f"mu = {mu:g} gives epsilon2 = {epsilon2:g} at alpha = {alpha:g}, "
            "but it cannot be negative: change mu or raise epsilon1"
        )
    others = {key: given.pop(key, default) for key, default in PAPER_DEFAULTS.items()}
    return {"epsilon1": epsilon1, "epsilon2": epsilon2, **others}


def thresholds_of(
    section: FigureSection, agents: int, start: Start, swept: Mapping[str, Any]
) -> dict[str, int]:
    """Return `lower` and `upper`, as far as given. In a sweep the start may lie on one of them."""
    given = {end: swept[end] if isinstance(x, list) else x for end, x in section.passage or () if x}
    ends = {end: int(resolve_start(x, agents, end)) for end, x in given.items()}
    others = {key: end for key, end in ends.items() if not (swept and end == start)}
    if len(others) < len(ends) - 1:
        raise ValueError("lower must be below upper: move one of them")
    if others or not ends:
        checked_thresholds(agents, start, others.get("lower"), others.get("upper"))
    return ends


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
