"""A fit in words."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from nvmwf.core.models.base import STATIONARY, Range
from nvmwf.fitting.checks import LEVEL, ChangePoint, Check
from nvmwf.fitting.data import day_of
from nvmwf.fitting.jumps import Dates
from nvmwf.fitting.search.intervals import Estimate, Exponent
from nvmwf.fitting.search.maxima import Search
from nvmwf.fitting.settings import SAMPLES, UNIFORM, FitSettings

_BEHIND_GAMMA = ("alpha", "eta", "scale", "h")
_WIDE = 10  # the ratio of an interval's ends at which the estimate says little
_RATES = ("h", "s")  # which have the unit of one over time


def estimate_lines(estimates: list[Estimate], dates: Dates, origin: str | None) -> Iterator[str]:
    """Give the parameters that the data bound on both sides."""
    for each in estimates:
        if any(each.open_ends):
            continue
        if each.name in (*dates.spans, *dates.times):
            value, low, high = (_spelt(each, x, dates) for x in each[1:4])
            dated = ""
            if origin and each.name in dates.times:
                day, *days = (day_of(origin, dates.time_of(each.name, x)) for x in each[1:4])
                dated = f", which is {day} ({min(days)} to {max(days)})"
            yield f"{each.name} = {value} (95%: {low} to {high}){dated}"
        else:
            unit = " a day" if origin and each.name in _RATES else ""
            digits, ends = (".0f", ".0f") if each.name == "start" else (".4g", ".3g")
            interval = f"95%: {each.low:{ends}} to {each.high:{ends}}"
            yield f"{each.name} = {each.value:{digits}}{unit} ({interval})"


def _spelt(each: Estimate, value: float, dates: Dates) -> str:
    """A time needs the digits that tell its interval's ends apart, however late it is."""
    width = each.high - each.low
    if not (each.name in (*dates.spans, *dates.times) and 0 < width < math.inf and value):
        return f"{value:.3g}"
    return f"{value:.{max(4 + math.floor(math.log10(abs(value) / width)), 3)}g}"


def problems(checks: list[Check], spell: Callable[[ChangePoint], str] | None = None) -> list[str]:
    """Give a sentence for each failed test and, if it can be spelt, the fit to try below that."""
    return [
        each.problem.format(f"p = {each.p:.1g}")
        + (f"\n{spell(each.change_point)}" if spell and each.change_point else "")
        for each in checks
        if each.p < LEVEL
    ]


def open_notes(
    estimates: list[Estimate], bounds: Mapping[str, Range], dates: Dates
) -> Iterator[str]:
    """Give a sentence for each parameter that the data do not bound."""
    for each in estimates:
        below, above = each.open_ends
        low, high = (_spelt(each, x, dates) for x in (each.low, each.high))
        given = [
            x for x in (each.low, each.high) if math.isfinite(x) and x in bounds.get(each.name, ())
        ]
        if each.cuts:
            ends = " and ".join(f"{value:.3g}" for value in each.cuts)
            yield (
                f"The search for {each.name} ends at {ends}, so its interval, from {low} to "
                f"{high}, may be wider than the data ask."
            )
        elif given:
            ends = " and ".join(_spelt(each, x, dates) for x in given)
            advice = "the data may allow more"
            if np.isclose(given, each.value, 1e-6, 0).any():
                advice = "the likelihood still rises there, so its maximum lies beyond"
            interval = f"the interval of {each.name} ({low} to {high})"
            yield f"Your bounds end {interval} at {ends}: {advice}."
        elif below and above:
            yield f"The data do not bound {each.name} at all."
        elif below or above:
            side, known = ("below", f"under {high}") if below else ("above", f"over {low}")
            yield f"The data do not bound {each.name} from {side}: it is only known to be {known}."


def search_notes(search: Search) -> Iterator[str]:
    for name in sorted(search.unfinished):
        yield (
            f"The rates change too often with {name} to try all its values, so this maximum "
            f"may not be the highest: give {name} bounds, or narrower ones."
        )


def start_line(settings: FitSettings) -> str:
    if settings.kind != SAMPLES:
        return "Each run starts from its first row."
    if "start" in settings.free:
        return "All runs start from one state, which was fitted."
    laws = {STATIONARY: "the stationary law", UNIFORM: "a uniform law over 0..N"}
    start = settings.base.start
    why = {
        STATIONARY: ", which the data allow",
        UNIFORM: ", as a stationary start does not suit the data",
    }
    reason = why[str(start)] if settings.chooses_start else ""
    return f"Each run is assumed to start from {laws.get(str(start), f'X = {start}')}{reason}."


def exponent_lines(exponent: Exponent, estimates: list[Estimate]) -> Iterator[str]:
    gamma, low, high = exponent
    if 0 < abs(low) < float("inf") and 0 < abs(high) < float("inf"):
        yield f"gamma = {gamma:.3g} (95%: {low:.3g} to {high:.3g}), {_regime(low, high)}."
        yield "If the model holds, the variance of many runs from a low start grows as t^gamma."
        loose = [each.name for each in estimates if each.name in _BEHIND_GAMMA and _is_loose(each)]
        if loose:
            yield f"The data fix gamma, but not {' or '.join(loose)}."
    else:
        yield f"The data do not fix gamma: its interval is from {low:.3g} to {high:.3g}."


def _is_loose(each: Estimate) -> bool:
    """Tell whether the interval is open, or so wide that the estimate says little."""
    if any(each.open_ends):
        return True
    if each.name == "eta":  # an exponent, whose 0 is a value like any other
        return each.high - each.low > 1
    return abs(each.high) > _WIDE * abs(each.low)


def _regime(low: float, high: float) -> str:
    if high < 0:
        return "localization"
    if high < 1:
        return "subdiffusion"
    return "superdiffusion" if low > 1 else "which includes normal diffusion"
