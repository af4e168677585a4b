"""The memory and time that a cluster should grant each kind of job."""

import math
from typing import Any, NamedTuple

from nvmwf.core.models.base import MAX_SPAN
from nvmwf.study.plan.study import Study
from nvmwf.study.sets import count_times

_BASE_MEGABYTES, _BASE_MINUTES = 700, 10  # for the imports, and to compile
_ROW_BYTES, _FITTED_STATE_BYTES = 400, 1500
_PASSAGE_IN_TIME = 10.0  # seconds; with the slack, more than the work that a small chain is allowed
_SLACK = 5  # for a slower machine, and for the roughness of the estimates below


class Need(NamedTuple):
    megabytes: int
    minutes: int


def _need(seconds: float, lattice_bytes: int = 0, rows: int = 0) -> Need:
    """Take a job's estimated time, the size of its largest lattice, and its tables' rows."""
    megabytes = _BASE_MEGABYTES + 1e-6 * (lattice_bytes + _ROW_BYTES * rows)
    return Need(math.ceil(megabytes), math.ceil(_BASE_MINUTES + _SLACK * seconds / 60))


def sampling(study: Study, wildcards: Any) -> Need:
    planned, runs = study.samplings[wildcards.key], int(wildcards.last) - int(wildcards.first) + 1
    seconds = planned.seconds * max(runs / len(planned.batches[0]), 1)
    return _need(seconds, planned.lattice_bytes, 2 * count_times(planned.recipe["times"]))


def reading(study: Study, wildcards: Any) -> Need:
    rows = _rows(study, wildcards.figure)
    return _need(1e-6 * study.figures[wildcards.figure].settings.runs * rows, rows=rows)


def formulas(study: Study, wildcards: Any) -> Need:
    rows = _rows(study, wildcards.figure)
    return _need(1e-3 * rows, rows=rows)


def solving(study: Study, wildcards: Any) -> Need:
    sets, rows = study.figures[wildcards.figure].sets.values(), _rows(study, wildcards.figure)
    dynamics = [each.request.dynamics for each in sets]
    states = [min(each.model.agents, MAX_SPAN) for each in dynamics]
    seconds = 5e-6 * sum(states) + 1e-5 * rows + sum(each.seconds_of_steps() for each in dynamics)
    if study.figures[wildcards.figure].settings.passage:
        seconds += _PASSAGE_IN_TIME * sum(each.request.model.depends_on_time for each in sets)
    sizes = [count * each.bytes_a_state for count, each in zip(states, dynamics, strict=True)]
    return _need(seconds, max(sizes), rows)


def fitting(study: Study, wildcards: Any) -> Need:
    settings = study.fits[wildcards.fit].settings
    tabulated = not (settings.size or settings.value) and settings.agents <= MAX_SPAN
    states = settings.agents if tabulated else 1e5
    return _need(
        (2000 + settings.draws) * (0.01 + 1e-6 * states), _FITTED_STATE_BYTES * int(states)
    )


def drawing(study: Study, wildcards: Any) -> Need:
    picture = study.pictures[wildcards.figure]
    return _need(10 * len(picture.pages), rows=_rows(study, picture.figure))


def every_set(study: Study, wildcards: Any) -> Need:
    rows = sum(_rows(study, slug) for slug in study.figures)
    return _need(sum(len(figure.sets) for figure in study.figures.values()), rows=rows)


def _rows(study: Study, slug: str) -> int:
    figure = study.figures.get(slug)
    return len(figure.sets) * count_times(figure.settings.times) if figure else 0
