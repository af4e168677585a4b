"""The keys of a study file, their types, defaults and limits."""

import difflib
import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, PlainValidator, field_validator, model_validator

from nvmwf.core.lattices import DEFAULT_TOLERANCE
from nvmwf.core.models.base import MAX_AGENTS
from nvmwf.core.plotting.labels import KINDS
from nvmwf.core.simulation.request import MAX_SEED, TOLERANCES
from nvmwf.core.simulation.sampler import DEFAULT_MAX_HOURS, MAX_RUNS, METHOD_NAMES
from nvmwf.core.support import checks
from nvmwf.study.config import values
from nvmwf.study.sets import Times, count_times, expand_times, is_linear

MAX_TIMES = 1_000_001
MAX_DENSITIES = 6
MAX_QUANTITIES = 12  # panels on one page
MAX_TRAJECTORIES = 100
_NARROWEST_PAGE = 16 / 72  # inches for each point of type: one plot with its labels
MOMENTS = ("mean", "variance")
# The paper's parameters, which may also stand directly in a figure.
MODEL_KEYS = ("epsilon", "epsilon1", "epsilon2", "eta", "h", "mu")
# No parameter may have the name of a model's argument, nor in a figure that of a scan's column.
_OF_MODELS = ("agents", "start", "up", "down")
_MOST_SCANNED_TIMES = 10_000
_OF_SCANS = ("set", "quantity", "exact", "sampled", "sampled_se")

Number = Annotated[float, PlainValidator(values.number)]
Numbers = Annotated[float | list[float], PlainValidator(values.numbers)]
Text = Annotated[str, PlainValidator(values.text)]
Texts = Annotated[list[str], PlainValidator(values.listed(values.text, 1000))]
Seed = Annotated[int, PlainValidator(values.count(0, MAX_SEED))]
ModelChoice = Annotated[str | dict[str, str], PlainValidator(values.model)]
States = Annotated[Any, PlainValidator(values.thresholds)]
Bounds = Annotated[
    list[float | str], PlainValidator(values.listed(values.or_date(values.limit), 2))
]
FormulaText = Annotated[str, PlainValidator(values.formula)]
Limits = Annotated[list[float], PlainValidator(values.axis_limits)]
Scale = Annotated[str, PlainValidator(values.choice("linear", "log"))]


class KeyProblem(ValueError):
    """A problem with the key `key` of the section that is being validated."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class UnknownKey(KeyProblem):
    pass


class Section(BaseModel):
    """A group of keys: unknown ones are refused, and null stands for the default."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = list(cls.model_fields)
        if not isinstance(given, dict):
            raise ValueError(f"must hold keys such as {known[-1]}, or be null")
        for key in given:
            if key not in known:
                nearest = difflib.get_close_matches(ALIASES.get(key, key.lower()), known, 1)
                advice = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(known)}"
                raise UnknownKey(key, f"unknown key here: {advice}")
        return {key: value for key, value in given.items() if value is not None}


ALIASES = {"N": "agents", "X0": "start", "x0": "start"}


def _without_nulls(given: Any) -> Any:
    return {k: x for k, x in given.items() if x is not None} if isinstance(given, dict) else given


def _by_name(given: Any) -> Any:
    if not isinstance(given, dict):
        raise ValueError("must name a panel or a quantity, as in {variance: [1e-4, 1]}")
    return _without_nulls(given)


class TimeRange(Section):
    start: Number = 1e-6
    stop: Number = 3.0
    points: Annotated[int, PlainValidator(values.count(2, MAX_TIMES))] = 100
    spacing: Annotated[str, PlainValidator(values.choice("log", "linear"))] = "log"

    @model_validator(mode="after")
    def _rises(self) -> "TimeRange":
        if self.spacing == "linear" and "start" not in self.model_fields_set:
            self.start = 0.0
        if self.spacing == "log" and self.start == 0:
            raise KeyProblem("start", "must be above 0 for log spacing: or add spacing: linear")
        if not 0 <= self.start < self.stop:
            raise ValueError("needs 0 <= start < stop")
        return self

    def plain(self) -> Times:
        return self.model_dump(exclude={"spacing"} if self.spacing == "log" else None)


class Style(Section):
    color: Annotated[str, PlainValidator(values.color)] = "red"
    font_size: Annotated[float, PlainValidator(values.bounded(5, 20))] = 9.0
    dpi: Annotated[int, PlainValidator(values.count(50, 600))] = 200
    math: bool = False
    xscale: Scale | None = None
    yscale: Scale | None = None
    labels: Annotated[dict[str, Text], BeforeValidator(_without_nulls)] = {}
    width: Annotated[float, PlainValidator(values.inches)] | None = None
    bare: bool = False
    panels: Annotated[list[str], PlainValidator(values.some_of(*MOMENTS, "slope"))] = [*MOMENTS]
    hide: Annotated[list[str], PlainValidator(values.some_of(*KINDS))] = []
    xlim: Limits | None = None
    ylim: Annotated[dict[str, Limits], BeforeValidator(_by_name)] = {}

    @model_validator(mode="after")
    def _fits_together(self) -> "Style":
        if self.xscale == "log" and self.xlim and self.xlim[0] <= 0:
            raise KeyProblem("xlim", "must lie above 0 on a log axis: raise it, or change xscale")
        for name, (low, _) in self.ylim.items():
            if self.yscale == "log" and low <= 0 and name != "slope":
                raise KeyProblem(
                    "ylim", f"{name} must lie above 0 on a log axis: raise it, or change yscale"
                )
        if self.width and self.width < (least := _NARROWEST_PAGE * self.font_size):
            problem = f"leaves no room for type of {self.font_size:g} points"
            remedy = f"give {math.ceil(100 * least) / 100:.2f} inches, or lower font_size"
            raise KeyProblem("width", f"{problem}: {remedy}")
        return self

    @model_validator(mode="after")
    def _labels_are_math(self) -> "Style":
        for name, text in self.labels.items():
            if self.math and (problem := values.math_problem(text)):
                raise KeyProblem("labels", f"{name} {problem}")
        return self


class Passage(Section):
    lower: States | None = None
    upper: States | None = None


class SharedSettings(Section):
    """Keys that stand at the top and may be set again in a figure."""

    seed: Seed = 2021
    runs: Annotated[int, PlainValidator(values.count(0, MAX_RUNS))] = 1000
    batch: Annotated[int, PlainValidator(values.count(1, MAX_RUNS))] | None = None
    method: Annotated[str, PlainValidator(values.choice(*METHOD_NAMES))] = "auto"
    tolerance: Annotated[float, PlainValidator(values.bounded(*TOLERANCES))] = DEFAULT_TOLERANCE
    max_hours: Annotated[float, PlainValidator(values.bounded(1e-9, 1e30))] = DEFAULT_MAX_HOURS
    times: Times = TimeRange().plain()
    style: Style = Style()

    @field_validator("runs")
    @classmethod
    def _runs(cls, runs: int) -> int:
        if runs == 1:
            raise ValueError(f"must be between 2 and {MAX_RUNS:g}, or 0 for exact curves alone")
        return runs

    @field_validator("times", mode="plain")
    @classmethod
    def _times(cls, given: object) -> Times:
        times: Times
        if isinstance(given, dict):
            times = TimeRange.model_validate(given).plain()
        else:
            times = values.listed(values.number, MAX_TIMES)(given)
        if checks.times(expand_times(times), increasing=True)[-1] == 0:
            raise ValueError("must include a time above 0")
        return times


class FigureSection(SharedSettings):
    title: Text = ""
    densities: (
        Annotated[list[float], PlainValidator(values.listed(values.number, MAX_DENSITIES))] | None
    ) = None
    density_axes: Annotated[str, PlainValidator(values.choice("log", "linear"))] = "log"
    trajectories: Annotated[int, PlainValidator(values.count(0, MAX_TRAJECTORIES))] = 0
    spectrum: bool = False
    time_averages: bool = False
    exponents: bool = False
    window: Annotated[list[float], PlainValidator(values.listed(values.number, 2))] | None = None
    passage: Passage | None = None
    scan: Text | None = None
    quantities: Annotated[dict[str, FormulaText], BeforeValidator(_without_nulls)] = {}
    overlay: Text | None = None
    theory: Annotated[dict[str, FormulaText], BeforeValidator(_without_nulls)] = {}
    model: ModelChoice | None = None
    parameters: Annotated[dict[str, Numbers], BeforeValidator(_without_nulls)] = {}
    observable: FormulaText | None = None
    start: Annotated[Any, PlainValidator(values.starts)]
    epsilon: Numbers | None = None
    epsilon1: Numbers | None = None
    epsilon2: Numbers | None = None
    mu: Numbers | None = None
    alpha: Numbers | None = None
    eta: Numbers = 0.5
    h: Numbers = 1.0
    agents: Annotated[int | list[int], PlainValidator(values.populations)]

    @model_validator(mode="after")
    def _fits_together(self) -> "FigureSection":
        if self.trajectories > self.runs:
            raise KeyProblem("trajectories", f"exceeds runs = {self.runs}: lower it or raise runs")
        if self.style.math and (problem := values.math_problem(self.title)):
            raise KeyProblem("title", problem)
        for key in ("spectrum", "time_averages"):
            if getattr(self, key) and not (is_linear(self.times) and count_times(self.times) >= 16):
                raise KeyProblem(key, "needs at least 16 even times: set times.spacing to linear")
        if self.time_averages and expand_times(self.times)[0]:
            raise KeyProblem("time_averages", "needs the runs from t = 0: set times.start to 0")
        if self.window and not (len(self.window) == 2 and 0 < self.window[0] < self.window[1]):
            raise KeyProblem("window", "needs [first, last], rising and above 0")
        for name in self.parameters:
            if name in _OF_MODELS + _OF_SCANS:
                raise KeyProblem("parameters", f"{name} is no name for a parameter: rename it")
            if name in ("alpha", *MODEL_KEYS) and name in self.model_fields_set:
                raise KeyProblem(name, "stands under parameters too: remove one of the two")
        for end, given in self.passage or ():
            if isinstance(given, list) and end in self.parameters:
                raise KeyProblem("parameters", f"{end} is also a swept threshold: rename it")
        if self.quantities and not self.scan:
            raise KeyProblem("quantities", "are drawn against t or a swept key: name one as scan")
        if self.scan == "t" and count_times(self.times) > _MOST_SCANNED_TIMES:
            raise KeyProblem(
                "scan", f"takes at most {_MOST_SCANNED_TIMES} times: lower their number"
            )
        for name in self.quantities if self.style.math else ():
            if problem := values.math_problem(name):
                raise KeyProblem("quantities", f"{name} {problem}")
        if len(self.quantities) > MAX_QUANTITIES:
            raise KeyProblem("quantities", f"may be at most {MAX_QUANTITIES}: add a figure")
        self._check_epsilons()
        return self

    def _check_epsilons(self) -> None:
        given = {key for key in MODEL_KEYS if getattr(self, key) is not None}
        given |= {"epsilon1", "epsilon2"} & set(self.parameters)
        if self.epsilon is not None:
            for key in sorted(given & {"epsilon1", "epsilon2", "mu"}):
                raise KeyProblem(key, "conflicts with epsilon: remove one, or set it to null")
        elif self.model is not None:
            if self.mu is not None:
                raise KeyProblem("mu", "is for the paper's model: put your own under parameters")
        elif "epsilon1" not in given:
            raise KeyProblem("epsilon1", "is missing: give epsilon1, or epsilon for both")
        elif not given & {"mu", "epsilon2"}:
            raise KeyProblem("epsilon2", "is missing: give epsilon2 or mu")
        elif given >= {"mu", "epsilon2"}:
            raise KeyProblem("mu", "conflicts with epsilon2: remove one, or set it to null")
        elif self.mu is not None and self.alpha is None:
            raise KeyProblem("mu", "needs alpha: add it, or give epsilon2 instead")


class FitSection(Section):
    file: Annotated[str, PlainValidator(values.folder)]
    time: Annotated[str | list[str], PlainValidator(values.sweep(values.text, 10))]
    count: Text | None = None
    share: Text | None = None
    value: Text | None = None
    size: Annotated[str | list[str], PlainValidator(values.sweep(values.text, 1000))] | None = None
    run: Annotated[str | Literal[False], PlainValidator(values.column_or_false)] | None = None
    during: Annotated[list[str], PlainValidator(values.period)] | None = None
    where: dict[str, Texts] = {}
    sheet: Text | None = None
    missing: Texts = []
    time_format: Text | None = None
    percent: bool | None = None
    dayfirst: bool | None = None
    ago: bool | None = None
    decimal: Annotated[str, PlainValidator(values.choice(".", ","))] | None = None
    encoding: Text | None = None
    model: ModelChoice | None = None
    parameters: dict[
        str, Annotated[float | str, PlainValidator(values.or_date(values.number))]
    ] = {}
    free: Texts | None = None
    bounds: dict[str, Bounds] = {}
    start: Annotated[str, PlainValidator(values.hidden_start)] | None = None
    alpha: Number | None = None
    scale: Number | None = None
    epsilon1: Number | None = None
    epsilon2: Number | None = None
    h: Number | None = None
    eta: Number | None = None
    overdispersion: Annotated[float, PlainValidator(values.bounded(0, 0.999))] | None = None
    priors: dict[str, Annotated[list[float], PlainValidator(values.listed(values.number, 2))]] = {}
    draws: Annotated[int, PlainValidator(values.count(100, 10**6))] = 2000
    forecast: Annotated[float, PlainValidator(values.bounded(1e-100, 1e100))] | None = None
    title: Text = ""
    seed: Seed = 2021
    style: Style = Style()
    agents: Annotated[int, PlainValidator(values.count(1, MAX_AGENTS))]

    @model_validator(mode="after")
    def _fits_together(self) -> "FitSection":
        if sum(column is not None for column in (self.count, self.share, self.value)) != 1:
            raise KeyProblem("count", "or share must name the column of values, or value: give one")
        if self.value and self.size:
            raise KeyProblem("size", "belongs to counts and shares: remove it")
        if self.style.math and (problem := values.math_problem(self.title)):
            raise KeyProblem("title", problem)
        for name, ends in self.priors.items():
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise KeyProblem("priors", f"{name} needs [low, high], rising")
        for name in set(self.parameters) & set(_OF_MODELS):
            raise KeyProblem("parameters", f"{name} is no name for a parameter: rename it")
        return self


class StudySection(SharedSettings):
    results: Annotated[str, PlainValidator(values.folder)] = "results"
    figures: dict[str, Any] = {}
    fits: dict[str, Any] = {}
