"""The list of the methods, and the choice among them."""

import math
import numbers
from dataclasses import replace

from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.core.simulation.methods import (  # noqa: F401 (each registers itself)
    coalescent,
    downscale,
    gillespie,
    graded,
    transition,
)
from nvmwf.core.simulation.methods.base import REGISTERED, Method
from nvmwf.core.simulation.request import Request

METHODS = {kind.name: kind for kind in REGISTERED}
METHOD_NAMES = ("auto", *sorted(METHODS))
MAX_RUNS = 10**7
DEFAULT_MAX_HOURS = 1.0
# `auto` compares at a fixed size, so that raising `runs` cannot change the earlier runs.
_NOMINAL_RUNS = 1000
ROWS_A_JOB = 10**7  # so long paths are drawn, and compared, a few at a time
# A tolerance is accepted only if it makes the runs so many times faster, and saves so many seconds.
_MUCH_FASTER, _WORTH_SAVING = 8.0, 1.0


def resolve(request: Request, name: str) -> tuple[Request, Method]:
    """Return the request with a tolerance of 0 unless it needs one, and the method to use."""
    if name not in METHOD_NAMES:
        raise ValueError(f"method must be one of {', '.join(METHOD_NAMES)}, not {name!r}")
    if name == "auto":
        method = _automatic(request)
    else:
        named = METHODS[name].of(request)
        if refusal := named.refusal():
            other = _automatic(request).name
            raise ValueError(f"method {name} {refusal}: set method to auto, or use method {other}")
        method = _fastest(named.variants())
    return replace(request, tolerance=method.request.tolerance), method


def check_duration(method: Method, runs: int, max_hours: float) -> None:
    """Refuse runs that are expected to take longer than `max_hours` on one core."""
    if not isinstance(max_hours, numbers.Real) or not max_hours > 0:
        raise ValueError(f"max_hours must be above 0, not {max_hours!r}")
    needed = method.estimated_seconds(runs)
    if needed <= 3600 * max_hours:
        return
    tolerance = method.request.tolerance or DEFAULT_TOLERANCE
    best = _automatic(replace(method.request, tolerance=tolerance))
    remedy = "lower runs or the last time"
    if best.name != method.name:
        remedy = f"use method {best.name} (about {_spell(best.estimated_seconds(runs))})"
    raise ValueError(
        f"method {method.name} would take about {_spell(needed)} of CPU time for {runs} runs: "
        f"{remedy}, or insist by raising max_hours to {math.ceil(needed / 3600):g}"
    )


def _automatic(request: Request) -> Method:
    methods = [kind.of(request) for kind in METHODS.values()]
    usable = [method for method in methods if method.suits_auto() and not method.refusal()]
    if not usable:
        raise ValueError(
            f"agents: beyond {request.model.most_states():.0e} states a sampler takes a lattice, "
            f"which {graded.Graded.of(request).refusal()}: lower agents, or the drift"
        )
    return _fastest([variant for method in usable for variant in method.variants()])


def _fastest(methods: list[Method]) -> Method:
    """Return the fastest exact method, unless one that needs a tolerance is much faster."""
    if len(methods) == 1:
        return methods[0]
    runs = max(min(_NOMINAL_RUNS, ROWS_A_JOB // methods[0].request.times.size), 1)

    def seconds_with_penalty(method: Method) -> float:
        seconds = method.estimated_seconds(runs)
        return seconds if method.is_exact else max(_MUCH_FASTER * seconds, seconds + _WORTH_SAVING)

    return min(methods, key=seconds_with_penalty)


def _spell(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"
