"""Every kind of picture, declared once: its config key, tables, drawing and caption.

The rules that make the tables are in workflow/rules/. Functions are named as text, because
planning must not wait for Matplotlib or PyArrow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nvmwf.analyses.scans.quantities import DEFAULTS
from nvmwf.core.formulas.claim import ergodicity_breaking, spectral_exponent
from nvmwf.core.models.base import STATIONARY
from nvmwf.study.config.schema import MOMENTS as MOMENT_NAMES
from nvmwf.study.plan.figures import Figure, PlannedSet
from nvmwf.study.store.keys import PASSAGES, PATHS

Details = Callable[[Figure, PlannedSet], dict[str, Any]]


def _no_details(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    return {}


def _no_theories(figure: Figure) -> list[str]:
    return []


@dataclass(frozen=True)
class Analysis:
    """A figure that sets the config key `name` gets the picture `{figure}-{name}`."""

    name: str
    tables: tuple[str, ...]  # folders of results, each with a file for the figure
    caption: str
    drawing: str = "nvmwf.core.plotting.columns:draw"  # takes a page, and what `reading` returns
    reading: str = "nvmwf.study.readers:joined"  # takes the tables' paths, and the panels
    details: Details = _no_details  # what the drawing has to know of a set
    theories: Callable[[Figure], list[str]] = _no_theories  # the keys of `theory` that it draws
    runs: str = PATHS  # the folder of the runs that it shows
    one_page: bool = False  # all sets go into one plot, and not into a panel each
    rank: int = 9  # the report opens with the picture of the lowest rank


def _first_runs(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    shown, sampling = figure.settings.trajectories, each.samplings[PATHS]
    batches = [sampling.stored(runs) for runs in sampling.batches if runs.start < shown]
    return {"shown": shown, "batches": batches}


def _predicted_spectrum(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    return {"beta": spectral_exponent(each.request.model, each.request.observable)}


def _predicted_breaking(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    request = each.request
    case = request.model, request.start, request.observable
    return {"breaking": ergodicity_breaking(*case, float(request.times[-1]))}


def _place_in_scan(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    request = each.request
    return {
        "scan": figure.settings.scan,
        "curve": each.place_beside(str(figure.settings.scan)),
        "is_stationary": request.start == STATIONARY and not request.model.depends_on_time,
        "has_both_ends": {"lower", "upper"} <= each.values.get(PASSAGES, {}).keys(),
        "first_time": float(request.times[0]),
        "last_time": float(request.times[-1]),
    }


def _typed_thresholds(figure: Figure, each: PlannedSet) -> dict[str, Any]:
    given = figure.settings.passage or ()
    return {"typed": {end: str(each.asked[end] if isinstance(x, list) else x) for end, x in given}}


def _drawn_moments(figure: Figure) -> list[str]:
    """A quantity of the user's may be called `mean`, and then keeps that theory to itself."""
    quantities = figure.settings.quantities
    is_moment = {
        name: quantities.get(name, text).strip() == text for name, text in DEFAULTS.items()
    }
    return [moment for moment in figure.settings.style.panels if is_moment[moment]]


def _scanned_quantities(figure: Figure) -> list[str]:
    defaults = [name for name in DEFAULTS if figure.settings.passage or name in MOMENT_NAMES]
    return [*figure.settings.quantities] or defaults


MOMENTS = Analysis(
    name="moments",
    tables=("moments", "analytic", "exact"),
    caption="Mean and variance against time. Circles: simulation. Solid black: the paper's "
    "approximation. Dashed: stationary value for large N. Dotted: that of the finite chain, where "
    "it differs. Thin blue: exact solution. Bars: one standard error, where it exceeds the circle.",
    drawing="nvmwf.core.plotting.moments:draw",
    reading="nvmwf.study.readers:curves",
    theories=_drawn_moments,
    rank=3,
)
PASSAGE = Analysis(
    name="passage",
    tables=("passage",),
    caption="First-passage time: the exact density over the histogram of the sampled times.",
    drawing="nvmwf.analyses.passage.picture:draw",
    details=_typed_thresholds,
    theories=lambda figure: ["passage_density"],
    runs=PASSAGES,
    rank=2,
)
ON_REQUEST = (
    Analysis(
        name="scan",
        tables=("scans",),
        caption="Each quantity against the scanned key. Lines: exact. Markers: the runs, with one "
        "standard error. A mean or a variance is that at the last time, and an average "
        "is over all observed times.",
        drawing="nvmwf.analyses.scans.picture:draw",
        reading="nvmwf.study.readers:scan",
        details=_place_in_scan,
        theories=_scanned_quantities,
        one_page=True,
        rank=1,
    ),
    Analysis(
        name="exponents",
        tables=(*MOMENTS.tables, "exponents"),
        caption="Exponent of the variance: predicted, and fitted to the exact curve and the runs.",
        drawing="nvmwf.core.plotting.exponents:draw",
        reading="nvmwf.study.readers:judged",
        one_page=True,
    ),
    Analysis(
        name="densities",
        tables=("densities", "density_curves"),
        caption="Density at several times. Circles or pale bars: the runs. Solid: the exact law. "
        "Dotted: Eq. (13). Dashed: stationary density. Arrows: the share at a single value.",
        drawing="nvmwf.core.plotting.densities:draw",
        reading="nvmwf.study.readers:densities",
    ),
    PASSAGE,
    Analysis(
        name="trajectories",
        tables=("exact",),
        caption="Single runs, over the exact mean and a band of one standard deviation.",
        drawing="nvmwf.analyses.trajectories.paths_picture:draw",
        reading="nvmwf.study.readers:trajectories",
        details=_first_runs,
    ),
    Analysis(
        name="spectrum",
        tables=("spectrum",),
        caption="One-sided power spectrum. Welch's estimate from the runs; in blue its exact mean, "
        "with aliasing and the window; dashed, the exact spectrum. A straight line marks where "
        "that is within 10% of the predicted slope.",
        drawing="nvmwf.analyses.trajectories.spectrum_picture:draw",
        details=_predicted_spectrum,
    ),
    Analysis(
        name="time_averages",
        tables=("time_averages", "single_averages"),
        caption="Above: the time-averaged squared displacement of single runs, its mean and exact "
        "mean, and the ensemble's squared displacement from the start. Below: the "
        "ergodicity-breaking parameter, the time average's variance over its squared mean.",
        drawing="nvmwf.analyses.trajectories.time_average_picture:draw",
        reading="nvmwf.study.readers:time_averages",
        details=_predicted_breaking,
    ),
)
FIT = Analysis(
    name="fit",
    tables=("fits", "states", "posterior", "residuals"),
    caption="(a) The series, its state and a forecast. Middle: the posterior, under the estimate "
    "and its 95% profile interval. Below: one-step residuals, standard normal under the model.",
    drawing="nvmwf.fitting.picture:draw",
    reading="nvmwf.study.readers:fit",
    rank=4,
)
BIAS = Analysis(
    name="bias",
    tables=(),
    caption="Relative error that downscaling leaves in the variance (solid) and the mean (dashed) "
    "with infinitely many runs.",
    drawing="nvmwf.core.plotting.bias:draw",
    reading="nvmwf.study.readers:bias",
)
