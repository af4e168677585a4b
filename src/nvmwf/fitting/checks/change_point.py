"""The fit to try after a break has shown: the same model, with parameters that jump at a date."""

import itertools
import json
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.models.base import Model
from nvmwf.core.models.formula import NAME
from nvmwf.core.models.typed import RateModel
from nvmwf.core.models.voter import paper_model
from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.settings import OBSERVING, SAMPLES, FitSettings, Hypothesis, checked_hypothesis

_TELLING = 6.63  # the 1% point of a chi-square, which a further parameter has to add to the test
_PAPER = ("h*(N - X)*(epsilon1 + X)", "h*X*(epsilon2 + N - X)")
_TIME_SCALE = "*(min(max(X, 0.5), N - 0.5)/N)**(2*eta - 1)"


class ChangePoint(NamedTuple):
    """`options` are the further arguments of `fit_model`, which a study's fit has as keys too."""

    model: RateModel
    options: dict[str, Any]

    def python(self) -> str:
        model = self.model
        rates = _arguments({"up": model.up, "down": model.down, **model.parameters})
        made = f"nvmwf.RateModel({model.agents}, {rates})"
        return f"nvmwf.fit_model(series, model={made}, {_arguments(self.options)})"


def change_point(
    settings: FitSettings, fitted: Hypothesis, scores: Floats, time: float, is_later: Any
) -> ChangePoint | None:
    """Return the fit with a jump at `time`, if the model has formulas and the series allows t."""
    of_rates = [n for n, name in enumerate(settings.free) if name not in OBSERVING[settings.kind]]
    if not (of_rates and (found := _formulas(fitted.model, settings.free))):
        return None
    texts, values = found
    date = _unused("date", values)
    jumping = [settings.free[n] for n in _jumping(scores, is_later, of_rates)]
    after = {name: _unused(f"{name}_after", values) for name in jumping}
    jumps = {name: f"({name} + ({x} - {name})*step(t - {date}))" for name, x in after.items()}
    up, down = (NAME.sub(lambda name: jumps.get(name[0], name[0]), text) for text in texts)

    values = {k: float(f"{x:.3g}") if k in settings.free else x for k, x in values.items()}
    values |= {later: values[name] for name, later in after.items()} | {date: float(time)}
    options: dict[str, Any] = {"free": [*settings.free, *after.values(), date]}
    bounds = {name: ends for name, ends in settings.bounds.items() if np.isfinite(ends).all()}
    bounds |= {later: bounds[name] for name, later in after.items() if name in bounds}
    options |= {"bounds": {name: [*ends] for name, ends in bounds.items()}} if bounds else {}
    if "overdispersion" not in settings.free and fitted.overdispersion:
        options["overdispersion"] = fitted.overdispersion
    if settings.kind == SAMPLES and "start" not in settings.free and not settings.chooses_start:
        options["start"] = fitted.start
    try:
        model = RateModel(fitted.model.agents, up, down, **values)
        checked_hypothesis(settings.kind, model, {})
    except ValueError:
        return None
    return ChangePoint(model, options)


def _formulas(model: Model, free: list[str]) -> tuple[list[str], dict[str, float]] | None:
    values = model.parameters
    if isinstance(model, RateModel):
        return ([model.up, model.down], values) if type(model).rates is RateModel.rates else None
    if not paper_model(model):
        return None
    if values["eta"] != 0.5 or "eta" in free:
        return [text + _TIME_SCALE for text in _PAPER], values
    return [*_PAPER], {name: x for name, x in values.items() if name != "eta"}


def _jumping(scores: Floats, is_later: Any, candidates: list[int]) -> list[int]:
    """Choose the parameters one by one, each by what its jump adds to the score test."""

    def test(chosen: list[int]) -> float:
        columns = np.hstack([scores, scores[:, chosen] * is_later[:, None]])
        return float((columns @ np.linalg.lstsq(columns, np.ones(len(scores)), 1e-8)[0]).sum())

    chosen: list[int] = []
    while others := [[*chosen, n] for n in candidates if n not in chosen]:
        best = max(others, key=test)
        if chosen and test(best) - test(chosen) < _TELLING:
            break
        chosen = best
    return sorted(chosen)


def _unused(name: str, taken: Collection[str]) -> str:
    names = itertools.chain([name], (f"{name}{n}" for n in itertools.count(2)))
    return next(each for each in names if each not in taken)


def _arguments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={json.dumps(x, ensure_ascii=False)}" for name, x in values.items())
