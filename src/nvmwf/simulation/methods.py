"""Which methods can serve a request, which is fastest, and whether it ends in time."""

import math
import numbers
from dataclasses import replace

from nvmwf.lattices.downscale import downscale_obstacle
from nvmwf.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.lattices.table import MAX_SPAN, OPEN
from nvmwf.model import BirthDeathChain
from nvmwf.simulation import cost
from nvmwf.simulation.request import Request

METHODS = ("auto", "gillespie", "downscale", "graded", "coalescent", "transition")
PASSAGE_METHODS = ("gillespie", "graded")
MAX_RUNS = 10**7
DEFAULT_MAX_HOURS = 1.0
_MAX_COALESCENT = 10**9
# `auto` compares at a fixed size, so that raising `runs` cannot change the earlier runs.
_NOMINAL_RUNS = 1000
ROWS_A_JOB = 10**7  # so long paths are drawn, and compared, a few at a time
_AUTO = ("gillespie", "coalescent", "transition", "graded")
_MUCH_SLOWER, _NO_WAIT = 8.0, 1.0  # a factor, and seconds


def resolve(request: Request, method: str) -> tuple[Request, str]:
    """Return the method to use, and the request with a tolerance of 0 unless it needs one."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method != "auto" and (obstacle := _obstacle(request, method)):
        raise ValueError(f"method {method} {obstacle}: use method {_best(request)[1]} or auto")
    return _best(request, _AUTO if method == "auto" else (method,))


def check_duration(request: Request, method: str, runs: int, max_hours: float) -> None:
    """Refuse a request that is expected to take longer than `max_hours` on one core."""
    if not isinstance(max_hours, numbers.Real) or not max_hours > 0:
        raise ValueError(f"max_hours must be above 0, not {max_hours!r}")
    needed = cost.seconds(request, method, runs)
    if needed <= 3600 * max_hours:
        return
    best = _best(replace(request, tolerance=request.tolerance or DEFAULT_TOLERANCE))
    remedy = "lower runs or the last time"
    if best[1] != method:
        remedy = f"use method {best[1]} (about {_spell(cost.seconds(*best, runs))})"
    raise ValueError(
        f"method {method} would take about {_spell(needed)} of CPU time for {runs} runs: "
        f"{remedy}, or insist by raising max_hours to {math.ceil(needed / 3600):g}"
    )


def _best(request: Request, methods: tuple[str, ...] = _AUTO) -> tuple[Request, str]:
    """Take the fastest exact way, unless one within the tolerance is much faster."""
    usable, whole = [m for m in methods if not _obstacle(request, m)], replace(request, tolerance=0)
    chain = isinstance(request.model, BirthDeathChain)
    fits = chain or request.model.agents <= MAX_SPAN
    if "transition" in usable:  # the same lattices, at a cost that no parameter can drive up
        usable = [m for m in usable if m != "graded"]
    ways = [(whole, m) for m in usable if m != "graded" and (fits or m != "transition")]
    ways += [(request, m) for m in usable if m in ("graded", "transition") and not chain]
    runs = max(min(_NOMINAL_RUNS, ROWS_A_JOB // request.times.size), 1)

    def weight(way: tuple[Request, str]) -> float:
        seconds = cost.seconds(*way, runs)
        return max(_MUCH_SLOWER * seconds, _NO_WAIT + seconds) if way[0].tolerance else seconds

    return min(ways, key=weight) if len(ways) > 1 else ways[0]


def _obstacle(request: Request, method: str) -> str | None:
    model = request.model
    if method not in PASSAGE_METHODS and request.thresholds != OPEN:
        return "cannot stop at a threshold"
    if isinstance(model, BirthDeathChain):
        return None if method in ("gillespie", "transition") else "needs a VoterModel"
    if method == "gillespie" and request.thresholds.span(model.agents) > MAX_SPAN:
        return f"tabulates at most {MAX_SPAN:.0e} agents"
    if method == "downscale":
        return downscale_obstacle(model, request.start)
    if method == "coalescent" and model.eta != 0.5:
        return f"needs eta = 0.5, not {model.eta:g}"
    if method == "coalescent" and model.agents > _MAX_COALESCENT:
        return f"takes at most {_MAX_COALESCENT:.0e} agents"
    return None


def _spell(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"
