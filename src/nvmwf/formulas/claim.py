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


def limits_note(model: VoterModel, start: Start, alpha: float | None) -> str:
    """Say which of the paper's curves this set lacks, and why."""
    notes = []
    try:
        PowerLaw.of(model, start, alpha)
    except NotApplicable as error:
        notes.append(f"no approximation for {error.reason}")
    try:
        if not has_stationary_moment(model, 1, alpha):
            notes.append("mean and variance do not exist")
        elif not has_stationary_moment(model, 2, alpha):
            notes.append("variance does not exist")
    except NotApplicable:
        notes.append("no stationary density")
    return "; ".join(notes)
