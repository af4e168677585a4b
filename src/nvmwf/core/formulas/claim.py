"""What the paper predicts for a set's variance, and over which times."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nvmwf.core.formulas.power_law import NotApplicable, PowerLaw, has_stationary_moment
from nvmwf.core.models.base import Model, Start
from nvmwf.core.models.observable import SHARE, Observable
from nvmwf.core.models.voter import VoterModel, paper_model


class Claim(NamedTuple):
    """The predicted exponent, and the times between which it should hold.

    Where the paper predicts nothing and a user gives a window, the exponent is NaN.
    """

    gamma: float
    window: tuple[float, float]
    is_users_window: bool = False


def in_paper(model: Model, observable: Observable) -> VoterModel | None:
    """Return `model` if the paper speaks of it and of the `observable`."""
    return paper_model(model) if observable.in_paper else None


def claim_for(
    model: Model, start: Start, observable: Observable, window: Sequence[float] | None = None
) -> Claim | None:
    """Return the paper's claim if Eq. (14) has a finite variance. A user's `window` wins."""
    claim = None
    if paper := in_paper(model, observable):
        with contextlib.suppress(NotApplicable):
            if (law := PowerLaw.of(paper, start, observable.alpha)).has_moment(2):
                claim = Claim(2 / law.power, law.window())
    if window:
        return Claim(claim.gamma if claim else math.nan, (window[0], window[1]), True)
    return claim


def limits_note(model: Model, start: Start, observable: Observable) -> str:
    """Say which of its curves the paper lacks for a set that it speaks of, and why."""
    if not (paper := in_paper(model, observable)):
        return ""
    notes, alpha = [], observable.alpha
    try:
        law = PowerLaw.of(paper, start, alpha)
        notes += _infinite("in Eq. (14)", law.has_moment)
    except NotApplicable as error:
        notes.append(f"no approximation for {error.reason}")
    try:
        notes += _infinite(
            "in the stationary state as N grows", lambda k: has_stationary_moment(paper, k, alpha)
        )
    except NotApplicable:
        notes.append("no stationary density")
    return "; ".join(notes)


def _infinite(where: str, has_moment: Callable[[int], bool]) -> list[str]:
    if has_moment(2):
        return []
    return [f"{'the variance is' if has_moment(1) else 'mean and variance are'} infinite {where}"]


def spectral_exponent(model: Model, observable: Observable) -> float | None:
    """Return beta of S(f) ~ f^-beta for y at large N, where a power law is predicted."""
    paper, alpha = in_paper(model, observable), observable.alpha
    if not paper or alpha is None or paper.eta != 0.5:
        return None
    beta = (paper.epsilon2 if alpha > 0 else paper.epsilon1) + 1 - 2 / abs(alpha)
    return beta if 0 < beta < 2 else None


def ergodicity_breaking(
    model: Model, start: Start, observable: Observable, duration: float
) -> float | None:
    """Return EB at short lags for x from near 0, if the `duration` lies in the claim's window."""
    paper, claim = paper_model(model), claim_for(model, start, observable)
    if not (paper and claim) or observable != SHARE or paper.eta != 0.5:
        return None
    return 2 / (3 * paper.epsilon1) if claim.window[0] <= duration <= claim.window[1] else None
