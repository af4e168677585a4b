"""The memory and time that a cluster should grant each kind of job."""

import math
from typing import Any, NamedTuple

from nvmwf.lattices.table import MAX_SPAN
from nvmwf.study.plan import Study
from nvmwf.study.sets import expand_times


class Need(NamedTuple):
    megabytes: int
    minutes: int


def _need(seconds: float, states: int = 0) -> Need:
    """Leave room for a slower machine and for the roughness of the estimate."""
    return Need(math.ceil(700 + 150e-6 * states), math.ceil(10 + 5 * seconds / 60))


def sampling(study: Study, wildcards: Any) -> Need:
    planned, runs = study.samplings[wildcards.key], int(wildcards.last) - int(wildcards.first) + 1
    return _need(planned.seconds * max(runs / len(planned.batches[0]), 1), planned.states)


def reading(study: Study, wildcards: Any) -> Need:
    return _need(1e-6 * study.figures[wildcards.figure].settings.runs * _rows(study, wildcards))


def formulas(study: Study, wildcards: Any) -> Need:
    return _need(1e-3 * _rows(study, wildcards))


def solving(study: Study, wildcards: Any) -> Need:
    sets = study.figures[wildcards.figure].sets.values()
    states = [min(each.parameters.agents, MAX_SPAN) for each in sets]
    return _need(5e-6 * sum(states), max(states))


def drawing(study: Study, wildcards: Any) -> Need:
    return _need(10 * len(study.pictures[wildcards.figure].pages))


def every_set(study: Study, wildcards: Any) -> Need:
    return _need(sum(len(figure.sets) for figure in study.figures.values()))


def _rows(study: Study, wildcards: Any) -> int:
    figure = study.figures[wildcards.figure]
    return len(figure.sets) * expand_times(figure.settings.times).size
