"""The memory and time that a cluster should grant each kind of job.

Each function takes the study and the job's wildcards.
"""

import math
from typing import NamedTuple

from nvmwf.core.models.base import MAX_SPAN
from nvmwf.fitting.jumps import time_in
from nvmwf.fitting.settings import COUNTS, PATH, SAMPLES
from nvmwf.study.plan.study import Study
from nvmwf.study.sets import count_times

_BASE_MEGABYTES, _BASE_MINUTES = 700, 10  # for the imports, and to compile
_ROW_BYTES, _FITTED_STATE_BYTES = 400, 1500
_PASSAGE_IN_TIME = 10.0  # seconds; with the slack, more than the work that a small chain is allowed
# Of a fit: seconds that a row adds to a likelihood, and likelihoods for each parameter squared.
_A_ROW, _A_SMOOTH_ROW = {COUNTS: 5e-6, SAMPLES: 4e-5, PATH: 5e-6}, 2e-5
_SEARCH, _TYPED_SEARCH = 100, 600
_FITTED_NODES, _MOST_SMOOTH_STATES = 10_000, 1e6
_SLACK = 5  # for a slower machine, and for the roughness of the estimates below


class Need(NamedTuple):
    """A job's estimated time, the size of its largest lattice, and its tables' rows."""

    seconds: float
    lattice_bytes: int = 0
    rows: int = 0

    @property
    def megabytes(self) -> int:
        return math.ceil(_BASE_MEGABYTES + 1e-6 * (self.lattice_bytes + _ROW_BYTES * self.rows))

    @property
    def minutes(self) -> int:
        return math.ceil(_BASE_MINUTES + _SLACK * self.seconds / 60)


def sampling(folder: str, study: Study, figure: str, set: str, batch: str) -> Need:
    planned = study.figures[figure].sets[set.replace("/", ",")].samplings[folder]
    return Need(planned.seconds, planned.lattice_bytes, 2 * count_times(planned.recipe["times"]))


def reading(study: Study, figure: str) -> Need:
    rows = _rows(study, figure)
    return Need(1e-6 * study.figures[figure].settings.runs * rows, rows=rows)


def formulas(study: Study, figure: str) -> Need:
    rows = _rows(study, figure)
    return Need(1e-3 * rows, rows=rows)


def solving(study: Study, figure: str) -> Need:
    """This includes reading the runs."""
    sets, read = study.figures[figure].sets.values(), reading(study, figure)
    dynamics = [each.request.dynamics for each in sets]
    states = [min(each.model.agents, MAX_SPAN) for each in dynamics]
    seconds = 5e-6 * sum(states) + 1e-5 * read.rows + sum(x.seconds_of_steps() for x in dynamics)
    if study.figures[figure].settings.passage:
        seconds += _PASSAGE_IN_TIME * sum(each.request.model.depends_on_time for each in sets)
    sizes = [count * each.bytes_a_state for count, each in zip(states, dynamics, strict=True)]
    return Need(read.seconds + seconds, max(sizes), read.rows)


def fitting(study: Study, fit: str) -> Need:
    planned = study.fits[fit]
    kind, model, free = planned.checked.kind, planned.checked.base.model, planned.checked.free
    states = model.agents if kind == COUNTS and model.agents <= MAX_SPAN else _FITTED_NODES
    likelihood = 2e-3 + 1e-7 * states + _A_ROW[kind] * planned.most_rows
    if not time_in(model).only_jumps:  # in steps, each on every state that a row can reach
        likelihood += _A_SMOOTH_ROW * planned.most_rows * min(states, _MOST_SMOOTH_STATES) ** 0.5
    searches = (_TYPED_SEARCH if planned.checked.is_typed else _SEARCH) * len(free) ** 2
    seconds = (searches + 2 * planned.settings.draws) * likelihood
    return Need(seconds, _FITTED_STATE_BYTES * states, planned.most_rows)


def drawing(study: Study, figure: str, page: str = "1") -> Need:
    picture = study.pictures[figure]
    return Need(10 * len(picture.pages), rows=_rows(study, picture.figure))


def every_set(study: Study) -> Need:
    rows = sum(_rows(study, slug) for slug in study.figures)
    return Need(sum(len(figure.sets) for figure in study.figures.values()), rows=rows)


def _rows(study: Study, slug: str) -> int:
    figure = study.figures.get(slug)
    return len(figure.sets) * count_times(figure.settings.times) if figure else 0
