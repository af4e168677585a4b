"""Which methods can serve a request with constant rates, and which is fastest."""

from dataclasses import replace

from nvmwf.core.lattices.downscale import downscale_obstacle
from nvmwf.core.lattices.graded import DEFAULT_TOLERANCE, first_resolution, lattice_obstacle
from nvmwf.core.lattices.table import OPEN
from nvmwf.core.models.voter import paper_model
from nvmwf.core.simulation import cost
from nvmwf.core.simulation.lattice import skipped_feature
from nvmwf.core.simulation.request import Request

METHODS = ("auto", "gillespie", "downscale", "graded", "coalescent", "transition")
PASSAGE_METHODS = ("gillespie", "graded")
MAX_RUNS = 10**7
DEFAULT_MAX_HOURS = 1.0
_MAX_COALESCENT = 10**9  # the limit of NumPy's hypergeometric sampler
# `auto` compares at a fixed size, so that raising `runs` cannot change the earlier runs.
_NOMINAL_RUNS = 1000
ROWS_A_JOB = 10**7  # so long paths are drawn, and compared, a few at a time
_AUTO = ("gillespie", "coalescent", "transition", "graded")
_MUCH_SLOWER, _NO_WAIT = 8.0, 1.0  # a factor, and seconds


def best(request: Request, method: str) -> tuple[Request, str]:
    """Take the fastest exact way, unless one within the tolerance is much faster."""
    methods: tuple[str, ...] = _AUTO if method == "auto" else (method,)
    if "transition" in methods and not obstacle(request, "transition"):
        # `graded` has the same lattices, at a cost that parameters can drive up.
        methods = tuple(each for each in methods if each != "graded")
    usable = [each for each in methods if not obstacle(request, each)]
    # A way is a method with a request, whose tolerance is 0 if every state is used.
    fits = request.model.agents <= request.model.most_states()
    graded_only = ("graded",) if fits else ("graded", "transition")
    ways = [(replace(request, tolerance=0), m) for m in usable if m not in graded_only]
    if not _lattice_obstacle(request):
        ways += [(request, m) for m in usable if m in ("graded", "transition")]
    if not ways:
        raise ValueError(
            f"agents: beyond {request.model.most_states():.0e} states a sampler takes a lattice, "
            f"which {obstacle(request, 'graded')}: lower agents, or the drift"
        )
    runs = max(min(_NOMINAL_RUNS, ROWS_A_JOB // request.times.size), 1)

    def weight(way: tuple[Request, str]) -> float:
        seconds = cost.seconds(*way, runs)
        return max(_MUCH_SLOWER * seconds, _NO_WAIT + seconds) if way[0].tolerance else seconds

    return min(ways, key=weight) if len(ways) > 1 else ways[0]


def obstacle(request: Request, method: str) -> str | None:
    model = request.model
    if method not in PASSAGE_METHODS and request.thresholds != OPEN:
        return "cannot stop at a threshold"
    tabulated = request.thresholds.span(model.agents) <= model.most_states()
    if method == "gillespie":
        return None if tabulated else f"tabulates at most {model.most_states():.0e} agents"
    if method == "transition":
        return None if tabulated else _lattice_obstacle(request)
    if method == "graded":
        return _lattice_obstacle(request) or skipped_feature(request)
    if not (paper := paper_model(model)):
        return "needs a VoterModel with the paper's rates"
    if method == "downscale":
        if not request.observable.in_paper:
            return "changes N, so it observes only x or y"
        return downscale_obstacle(paper, request.start)
    if paper.eta != 0.5:
        return f"needs eta = 0.5, not {paper.eta:g}"
    return f"takes at most {_MAX_COALESCENT:.0e} agents" if paper.agents > _MAX_COALESCENT else None


def _lattice_obstacle(request: Request) -> str | None:
    resolution = first_resolution(request.tolerance or DEFAULT_TOLERANCE)
    return lattice_obstacle(*request.problem, resolution)
