"""How long rates that depend on t will take, cheaply enough to ask while planning."""

import functools
import math

import numpy as np

from nvmwf.core.exact.time_dependent.pieces import pieces_of, roughness
from nvmwf.core.models.base import Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats
from nvmwf.core.support.errors import AccuracyError

MOST_HOURS = 4.0  # with more, the solver would seem to hang
_OVERHEAD_STATES = 500  # that take as long as Python does
_A_PIECE, _A_TIME = 3e-6, 4e-7  # seconds for each state: in a smooth piece, and at an observed time
_START_PIECES = 10  # take as long as the law's spreading from one state
_MOVING_KINK = 6.0  # the factor by which a kink that passes from state to state slows the steps
_PROBED_STATES, _PROBED_PIECES = 33, 100  # in which such a kink is looked for


def exact_seconds(model: RateModel, times: Floats) -> float:
    to_last = _seconds_a_state(model, times[times > 0].min(initial=times.max()), times.max())
    return (to_last + _A_TIME * times.size) * (model.agents + _OVERHEAD_STATES)


@functools.lru_cache(maxsize=2048)  # a study asks several times for each of its sets
def _seconds_a_state(model: RateModel, first: float, last: float) -> float:
    pieces = pieces_of(model, np.array([first, last]))
    per_state = _A_PIECE * (pieces.begin.size + _START_PIECES)
    states = np.linspace(0, model.agents, _PROBED_STATES).astype(np.int64)
    some = pieces.chosen(slice(None, None, 1 + pieces.begin.size // _PROBED_PIECES))
    if some.begin.size and roughness(model, states, some).any():
        per_state *= _MOVING_KINK
    return per_state


def check_agents(model: Model) -> None:
    if model.agents > model.most_states():
        raise AccuracyError(
            f"agents: beyond {model.most_states():.0e} states, t has to be in one factor that both "
            "rates share: write them so, or lower agents"
        )


def checked_seconds(model: RateModel, times: Floats, max_hours: float) -> float:
    """Estimate the time of the exact solution, and refuse more than `max_hours`."""
    check_agents(model)
    seconds = exact_seconds(model, times)
    if (hours := seconds / 3600) > min(max_hours, MOST_HOURS):
        insist = f", or raise max_hours to {math.ceil(hours)}" * (hours <= MOST_HOURS)
        raise AccuracyError(
            f"times: following the rates would take the exact solution about {hours:.2g} hours: "
            f"lower agents, ask for fewer or earlier times{insist}"
        )
    return seconds
