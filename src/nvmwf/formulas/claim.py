"""What the paper predicts for a set's variance, and over which times."""

from typing import NamedTuple

from nvmwf.formulas.power_law import NotApplicable, PowerLaw, has_stationary_moment
from nvmwf.model import Start, VoterModel


class Claim(NamedTuple):
    """The predicted exponent, and the times between which it should hold."""

    gamma: float
    window: tuple[float, float]


def claim_for(model: VoterModel, start: Start, alpha: float | None) -> Claim | None:
    """Return None where the approximation does not apply or the variance does not exist."""
    try:
        law = PowerLaw.of(model, start, alpha)
    except NotApplicable:
        return None
    if not has_stationary_moment(model, 2, alpha):
        return None
    return Claim(2 / law.power, law.window())
