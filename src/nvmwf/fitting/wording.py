"""A fit in words."""

import math
from collections.abc import Callable, Iterator

from nvmwf.core.models.base import STATIONARY
from nvmwf.fitting.checks.change_point import ChangePoint
from nvmwf.fitting.checks.check import LEVEL, Check
from nvmwf.fitting.data import day_of
from nvmwf.fitting.search.exponent import Exponent
from nvmwf.fitting.search.intervals import Estimate
from nvmwf.fitting.search.maxima import Maxima
from nvmwf.fitting.settings import SAMPLES, UNIFORM, FitSettings

_BEHIND_GAMMA = ("alpha", "eta", "scale", "h")
_RATES = ("h", "s")  # which have the unit of one over time


def estimate_lines(estimates: list[Estimate], origin: str | None) -> Iterator[str]:
    """Give the parameters that the data bound on both sides."""
    for each in estimates:
        if any(each.open_ends):
            continue
        if each.is_time:
            value, low, high = (_spelt(each, x) for x in (each.value, each.low, each.high))
            days = [day_of(origin, x) for x in (each.value, each.low, each.high) if origin]
            dated = ", which is {} ({} to {})".format(*days) if days else ""
            yield f"{each.name} = {value} (95%: {low} to {high}){dated}"
        else:
            unit = " a day" if origin and each.name in _RATES else ""
            digits, ends = (".0f", ".0f") if each.name == "start" else (".4g", ".3g")
            interval = f"95%: {each.low:{ends}} to {each.high:{ends}}"
            yield f"{each.name} = {each.value:{digits}}{unit} ({interval})"


def _spelt(each: Estimate, value: float) -> str:
    """A time needs the digits that tell its interval's ends apart, however late it is."""
    width = each.high - each.low
    if not (each.is_time and 0 < width < math.inf and value):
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


def open_notes(estimates: list[Estimate]) -> Iterator[str]:
    """Give a sentence for each parameter that the data do not bound."""
    for each in estimates:
        below, above = each.open_ends
        if each.cuts:
            ends = " and ".join(f"{value:.3g}" for value in each.cuts)
            yield (
                f"The search for {each.name} ends at {ends}, so its interval, from {each.low:.3g} "
                f"to {each.high:.3g}, may be wider than the data ask."
            )
        elif below and above:
            yield f"The data do not bound {each.name} at all."
        elif below or above:
            side, known = "above", f"over {_spelt(each, each.low)}"
            if below:
                side, known = "below", f"under {_spelt(each, each.high)}"
            yield f"The data do not bound {each.name} from {side}: it is only known to be {known}."


def search_notes(maxima: Maxima) -> Iterator[str]:
    if not maxima.is_confirmed:
        yield (
            "The likelihood has several maxima, and only one start led to this one, so it may not "
            "be the highest: fit again from other first values."
        )
    for name in sorted(maxima.unfinished):
        yield (
            f"The rates change too often with {name} to look at all its values, so this maximum "
            f"may not be the highest: give {name} bounds, or narrower ones."
        )


def start_line(settings: FitSettings) -> str:
    if settings.kind != SAMPLES:
        return "Each run starts from its first row."
    if "start" in settings.free:
        return "All runs start from one state, which was fitted."
    laws = {STATIONARY: "the stationary law", UNIFORM: "a uniform law over 0..N"}
    start = settings.base.start
    return f"Each run is assumed to start from {laws.get(str(start), f'X = {start}')}."


def exponent_lines(exponent: Exponent, estimates: list[Estimate]) -> Iterator[str]:
    gamma, low, high = exponent
    if 0 < abs(low) < float("inf") and 0 < abs(high) < float("inf"):
        yield f"gamma = {gamma:.3g} (95%: {low:.3g} to {high:.3g}), {_regime(low, high)}."
        yield "If the model holds, the variance of many runs from a low start grows as t^gamma."
        loose = [each.name for each in estimates if each.name in _BEHIND_GAMMA and each.is_loose]
        if loose:
            yield f"The data fix gamma, but not {' or '.join(loose)}."
    else:
        yield f"The data do not fix gamma: its interval is from {low:.3g} to {high:.3g}."


def _regime(low: float, high: float) -> str:
    if high < 0:
        return "localization"
    if high < 1:
        return "subdiffusion"
    return "superdiffusion" if low > 1 else "which includes normal diffusion"
