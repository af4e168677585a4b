"""The outcome of one test."""

from typing import NamedTuple

from nvmwf.fitting.checks.change_point import ChangePoint

LEVEL = 0.01  # of each test


class Check(NamedTuple):
    test: str
    p: float
    problem: str  # what to say if p is small
    change_point: ChangePoint | None = None  # the fit to try then
