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


def spectral_exponent(model: VoterModel, alpha: float | None) -> float | None:
    """Return beta of S(f) ~ f^-beta for y at large N, where a power law is predicted."""
    if alpha is None or model.eta != 0.5:
        return None
    beta = (model.epsilon2 if alpha > 0 else model.epsilon1) + 1 - 2 / abs(alpha)
    return beta if 0 < beta < 2 else None


def has_bursts(model: VoterModel, alpha: float | None) -> bool:
    """Whether y lacks a fourth moment at large N, so that its sampled power has no variance."""
    if alpha is None or model.eta != 0.5:
        return False
    return 0 < (model.epsilon2 if alpha > 0 else model.epsilon1) <= 4 / abs(alpha)


def ergodicity_breaking(
    model: VoterModel, start: Start, alpha: float | None, duration: float
) -> float | None:
    """Return EB at short lags for x from near 0, if the `duration` lies in the claim's window."""
    claim = claim_for(model, start, alpha) if alpha is None and model.eta == 0.5 else None
    return (
        2 / (3 * model.epsilon1)
        if claim and claim.window[0] <= duration <= claim.window[1]
        else None
    )
