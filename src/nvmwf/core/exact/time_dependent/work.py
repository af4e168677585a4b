"""How many steps rates that depend on t will take, cheaply enough to ask while planning."""

import functools
import math

import numpy as np

from nvmwf.core.exact.time_dependent.pieces import Pieces, merged, smooth_pieces
from nvmwf.core.models.base import Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

MOST_HOURS = 4.0  # with more, the solver would seem to hang
OVERHEAD_ROWS = 2000  # that take as long as Python does for one constant chain
_EXACT_ROW = 5e-6  # seconds for a row of one of the fewest steps, with all its splitting


def pieces_of(model: RateModel, times: Floats) -> Pieces:
    """Return the smooth pieces of a few states. This checks those states' rates too."""
    return _pieces(model, (times[times > 0].min(initial=times.max()), times.max()))


@functools.lru_cache(maxsize=4)
def _pieces(model: RateModel, span: tuple[float, float]) -> Pieces:
    states = np.unique([0, 1, model.agents // 2, model.agents - 1, model.agents])
    return merged(model, states, smooth_pieces(model, states, np.array(span)))


def fewest_steps(model: RateModel, times: Floats) -> int:
    return pieces_of(model, times).begin.size + times.size


def check_agents(model: Model) -> None:
    if model.agents > model.most_states():
        raise AccuracyError(
            f"agents: beyond {model.most_states():.0e} states, t has to be in one factor that both "
            "rates share: write them so, or lower agents"
        )


def checked_seconds(model: RateModel, times: Floats, max_hours: float) -> float:
    """Estimate the time of the exact solution, and refuse more than `max_hours`."""
    check_agents(model)
    seconds = _EXACT_ROW * fewest_steps(model, times) * (model.agents + OVERHEAD_ROWS)
    if (hours := seconds / 3600) > min(max_hours, MOST_HOURS):
        insist = f", or raise max_hours to {math.ceil(hours)}" * (hours <= MOST_HOURS)
        raise AccuracyError(
            f"times: following the rates would take the exact solution about {hours:.2g} hours: "
            f"lower agents, ask for fewer or earlier times{insist}"
        )
    return seconds
