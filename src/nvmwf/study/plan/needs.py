"""The memory and time that a cluster should grant each kind of job.

Each function takes the study and the job's wildcards.
"""

import math
from typing import NamedTuple

from nvmwf.core.models.base import MAX_SPAN
from nvmwf.study.plan.study import Study
from nvmwf.study.sets import count_times

_BASE_MEGABYTES, _BASE_MINUTES = 700, 10  # for the imports, and to compile
_ROW_BYTES, _FITTED_STATE_BYTES = 400, 1500
_PASSAGE_IN_TIME = 10.0  # seconds; with the slack, more than the work that a small chain is allowed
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
    settings = study.fits[fit].settings
    tabulated = not (settings.size or settings.value) and settings.agents <= MAX_SPAN
    states = settings.agents if tabulated else 100_000
    return Need((2000 + settings.draws) * (0.01 + 1e-6 * states), _FITTED_STATE_BYTES * states)


def drawing(study: Study, figure: str, page: str = "1") -> Need:
    picture = study.pictures[figure]
    return Need(10 * len(picture.pages), rows=_rows(study, picture.figure))


def every_set(study: Study) -> Need:
    rows = sum(_rows(study, slug) for slug in study.figures)
    return Need(sum(len(figure.sets) for figure in study.figures.values()), rows=rows)


def _rows(study: Study, slug: str) -> int:
    figure = study.figures.get(slug)
    return len(figure.sets) * count_times(figure.settings.times) if figure else 0
