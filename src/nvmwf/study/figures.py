"""Expand the sweeps of a study into parameter sets, each with its method and batch size."""

import functools
import itertools
import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any

from nvmwf.lattices.table import checked_thresholds
from nvmwf.model import STATIONARY, checked_epsilon
from nvmwf.observable import checked_alpha
from nvmwf.simulation import cost, methods
from nvmwf.simulation.request import Request
from nvmwf.study.config.layers import Layers, merge
from nvmwf.study.config.schema import MAX_SETS, FigureSection, Settings, StudySection
from nvmwf.study.config.values import resolve_state
from nvmwf.study.sets import ParameterSet, count_times, expand_times, set_name
from nvmwf.study.storage.store import PASSAGES, PATHS, content_key
from nvmwf.support.arrays import Floats

MAX_BATCHES = 50_000
MAX_ROWS = 10**10
_SWEEPABLE = ("agents", "alpha", "epsilon", "epsilon1", "epsilon2", "eta", "h", "mu", "start")
_BATCHES = (1000, 500, 250, 125)
_SECONDS_A_JOB = 8.0


@dataclass(frozen=True)
class Sampling:
    """How the runs of one set are drawn, and shared out among jobs."""

    recipe: dict[str, Any]
    batches: list[range]
    seconds: float  # of a full batch
    states: int  # that a job tabulates

    @functools.cached_property
    def content(self) -> str:
        return content_key(self.recipe)


@dataclass(frozen=True)
class PlannedSet:
    name: str
    swept: dict[str, float | str]
    parameters: ParameterSet
    samplings: dict[str, Sampling]  # by folder: the paths, and the passages if asked for


@dataclass(frozen=True)
class Figure:
    name: str
    slug: str  # the name as it stands in paths and targets
    settings: FigureSection
    sets: dict[str, PlannedSet]


def read_figures(layers: Layers) -> list[Figure]:
    """Check everything that can be checked before a job starts."""
    top = layers.validate(StudySection, layers.values, ())
    shared = {key: value for key, value in layers.values.items() if key in Settings.model_fields}
    sections = {
        name: layers.validate(FigureSection, merge(shared, without_nulls(given)), ("figures", name))
        for name, given in top.figures.items()
        if given is not None
    }
    _check_size(layers, sections)
    return [_figure(layers, *named) for named in sections.items()]


def without_nulls(given: Any) -> Any:
    """Drop the nulls of shared keys, so that the figure inherits them."""
    if not isinstance(given, dict):
        return given
    return {k: v for k, v in given.items() if v is not None or k not in Settings.model_fields}


def _sweeps(section: FigureSection) -> dict[str, list[Any]]:
    return {key: value for key in _SWEEPABLE if isinstance(value := getattr(section, key), list)}


def _check_size(layers: Layers, sections: dict[str, FigureSection]) -> None:
    sets = batches = rows = 0
    for name, section in sections.items():
        size = math.prod(map(len, _sweeps(section).values()))
        sets += size
        points = count_times(section.times)
        batch = section.batch or min(_BATCHES[0], methods.ROWS_A_JOB // points)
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
    return slug


def _figure(layers: Layers, name: str, section: FigureSection) -> Figure:
    path = ("figures", name)
    slug = checked_slug(layers, path)
    times = expand_times(section.times)
    if not all(times[times > 0][0] <= time <= times[-1] for time in section.densities or ()):
        raise layers.error((*path, "densities"), "must lie within the observed times above 0")
    sweeps = _sweeps(section)
    sets: dict[str, PlannedSet] = {}
    for combination in itertools.product(*sweeps.values()):
        try:
            planned = _planned_set(section, times, dict(zip(sweeps, combination, strict=True)))
        except ValueError as error:
            key = re.split(r"\W", str(error))[0]  # the library's messages open with the argument
            where = ("passage", key) if key in ("lower", "upper") else (key,)
            raise layers.error((*path, *where), str(error)) from None
        if planned.name in sets:
            raise layers.error(path, f"the set {planned.name} is listed twice: remove the repeat")
        sets[planned.name] = planned
    return Figure(name, slug, section, sets)


def _planned_set(section: FigureSection, times: Floats, swept: dict[str, Any]) -> PlannedSet:
    given = {key: swept.get(key, getattr(section, key)) for key in _SWEEPABLE}
    agents = given["agents"]
    if given["start"] != STATIONARY:
        given["start"] = resolve_state(given["start"], agents)
    swept = {key: given[key] for key in swept}
    checked_alpha(given["alpha"], agents)
    if (both := given.pop("epsilon")) is not None:
        given["epsilon1"] = given["epsilon2"] = checked_epsilon("epsilon", both)
    if (mu := given.pop("mu")) is not None:
        given["epsilon2"] = given["epsilon1"] + 2 * (1 - mu) / given["alpha"]
        if given["epsilon2"] < 0 <= given["epsilon1"]:
            raise ValueError(
                f"mu = {mu:g} gives epsilon2 = {given['epsilon2']:g} at alpha = "
                f"{given['alpha']:g}, but it cannot be negative: change mu or raise epsilon1"
            )
    values = ParameterSet(**given)
    request = Request.checked(values.model, values.start, times, values.alpha, section.tolerance)

    samplings = {PATHS: _sampling(section, values, request, section.method)}
    if section.passage:
        ends = (section.passage.lower, section.passage.upper)
        lower, upper = (None if end is None else resolve_state(end, agents) for end in ends)
        thresholds = checked_thresholds(agents, values.start, lower, upper)
        until_arrival = replace(request, times=times[-1:], thresholds=thresholds)
        method = section.method if section.method in methods.PASSAGE_METHODS else "auto"
        samplings[PASSAGES] = _sampling(section, values, until_arrival, method)
    return PlannedSet(set_name(swept), swept, values, samplings)


def _sampling(
    section: FigureSection, values: ParameterSet, request: Request, method: str
) -> Sampling:
    request, method = methods.resolve(request, method)
    methods.check_duration(request, method, section.runs, section.max_hours)
    # Chosen without regard to runs, so that more runs add batches and keep the old ones.
    size = section.batch or next(
        (n for n in _BATCHES if cost.seconds(request, method, n) <= _SECONDS_A_JOB), _BATCHES[-1]
    )
    size = section.batch or min(size, methods.ROWS_A_JOB // request.times.size)
    batches = [range(section.runs)[first : first + size] for first in range(0, section.runs, size)]
    extras = {"tolerance": request.tolerance or None}
    extras |= request.thresholds._asdict()
    parameters = asdict(values) | {key: x for key, x in extras.items() if x is not None}
    tabulates = method in ("gillespie", "transition") and not request.tolerance
    return Sampling(
        {"parameters": parameters, "method": method, "seed": section.seed, "times": section.times},
        batches,
        cost.seconds(request, method, len(batches[0])),
        request.thresholds.span(values.agents) if tabulates else 0,
    )
