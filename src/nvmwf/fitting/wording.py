"""A fit in words."""

from collections.abc import Iterator

from nvmwf.core.models.base import STATIONARY
from nvmwf.fitting.search.exponent import Exponent
from nvmwf.fitting.search.intervals import Estimate
from nvmwf.fitting.search.maxima import Maxima
from nvmwf.fitting.settings import SAMPLES, UNIFORM, FitSettings

_BEHIND_GAMMA = ("alpha", "eta", "scale", "h")
_RATES = ("h", "s")  # which have the unit of one over time


def estimate_lines(estimates: list[Estimate], dated: bool) -> Iterator[str]:
    """Give the parameters that the data bound on both sides."""
    for each in estimates:
        if not any(each.open_ends):
            unit = " a day" if dated and each.name in _RATES else ""
            digits, ends = (".0f", ".0f") if each.name == "start" else (".4g", ".3g")
            interval = f"95%: {each.low:{ends}} to {each.high:{ends}}"
            yield f"{each.name} = {each.value:{digits}}{unit} ({interval})"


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
            side, known = (
                ("below", f"under {each.high:.3g}") if below else ("above", f"over {each.low:.3g}")
            )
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
