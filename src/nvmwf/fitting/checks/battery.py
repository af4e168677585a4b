"""Does the model fit? A few tests, each of which names the next step if it fails.

The parameters were fitted to the same rows, which would make a plain test of the residuals far too
lenient. So each test is blind to what a fit can adjust, or allows for it.
"""

import contextlib

import numpy as np

from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.checks.change_point import ChangePoint, change_point
from nvmwf.fitting.checks.check import Check
from nvmwf.fitting.checks.constancy import constancy_test
from nvmwf.fitting.checks.refits import is_neutral, overdispersion_test, selection_test
from nvmwf.fitting.checks.residuals import memory_test, shape_test, spread_test, trend_test
from nvmwf.fitting.checks.start import start_test
from nvmwf.fitting.search.maximize import Optimum, slopes
from nvmwf.fitting.search.surface import Surface

_FEWEST_ROWS = 5  # with fewer, a test can show nothing


def run_checks(
    surface: Surface, best: Optimum, rows: Ints, residuals: Floats, origin: str | None
) -> list[Check]:
    """Test the `residuals` of these `rows` of the series, whose t = 0 is the date `origin`."""
    data = surface.data
    scores = slopes(surface, best.point, surface(best.point), surface.region)
    z, first = np.zeros(data.t.size), data.at_start[rows]
    later = rows[~first & (data.size[rows] > 0)]
    z[rows] = residuals

    def remedy(time: float) -> ChangePoint | None:
        return change_point(surface.settings, surface.at(best.point), scores, time, data.t > time)

    checks = [*start_test(surface, best, residuals[first & (data.size[rows] > 0)])]
    if later.size >= _FEWEST_ROWS:
        trend = (
            selection_test(surface, best) if is_neutral(surface) else trend_test(z, later, scores)
        )
        for refitting in (trend, overdispersion_test(surface, best)):
            with contextlib.suppress(AccuracyError):  # the fit stands; `checks` lacks this test
                checks += refitting
        checks += spread_test(surface, z[later])
        checks += shape_test(z[later], data.t[later], origin)
        checks += memory_test(z, later, surface, scores, origin)
        checks += constancy_test(data, later, z[later], origin, remedy)
    return checks
