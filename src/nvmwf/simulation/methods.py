"""Which methods can serve a request, which is fastest, and whether it ends in time."""

import math
import numbers

from nvmwf.lattices.downscale import downscale_obstacle
from nvmwf.lattices.table import MAX_SPAN, OPEN
from nvmwf.model import BirthDeathChain
from nvmwf.simulation import cost
from nvmwf.simulation.request import Request

METHODS = ("auto", "gillespie", "downscale", "graded", "coalescent")
PASSAGE_METHODS = ("gillespie", "graded")
MAX_RUNS = 10**7
DEFAULT_MAX_HOURS = 1.0
_MAX_COALESCENT = 10**9
# `auto` compares at a fixed size, so that raising `runs` cannot change the earlier runs.
_NOMINAL_RUNS = 1000


def resolve(request: Request, method: str) -> str:
    """Return the method to use, or refuse one that cannot serve the request."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "auto":
        return _fastest(request)
    if obstacle := _obstacle(request, method):
        raise ValueError(f"method {method} {obstacle}: use method {_fastest(request)} or auto")
    return method


def check_duration(request: Request, method: str, runs: int, max_hours: float) -> None:
    """Refuse a request that is expected to take longer than `max_hours` on one core."""
    if not isinstance(max_hours, numbers.Real) or not max_hours > 0:
        raise ValueError(f"max_hours must be above 0, not {max_hours!r}")
    needed = cost.seconds(request, method, runs)
    if needed <= 3600 * max_hours:
        return
    fastest = _fastest(request)
    remedy = "lower runs or the last time"
    if fastest != method:
        remedy = f"use method {fastest} (about {_spell(cost.seconds(request, fastest, runs))})"
    raise ValueError(
        f"method {method} would take about {_spell(needed)} of CPU time for {runs} runs: "
        f"{remedy}, or insist by raising max_hours to {math.ceil(needed / 3600):g}"
    )


def _fastest(request: Request) -> str:
    usable = [m for m in ("gillespie", "coalescent", "graded") if not _obstacle(request, m)]
    return min(usable, key=lambda method: cost.seconds(request, method, _NOMINAL_RUNS))


def _obstacle(request: Request, method: str) -> str | None:
    model = request.model
    if isinstance(model, BirthDeathChain):
        return None if method == "gillespie" else "needs a VoterModel"
    if method == "gillespie" and request.thresholds.span(model.agents) > MAX_SPAN:
        return f"tabulates at most {MAX_SPAN:.0e} agents"
    if method not in PASSAGE_METHODS and request.thresholds != OPEN:
        return "cannot stop at a threshold"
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
