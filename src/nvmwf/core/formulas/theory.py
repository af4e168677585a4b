"""A curve of the user's own: a formula in t, N, the start and the parameters."""

from collections.abc import Mapping

import numpy as np

from nvmwf.core.models.formula import Formula
from nvmwf.core.support.arrays import Floats


def theory_curve(text: str, constants: Mapping[str, float], times: Floats) -> Floats:
    """Return the formula at `times`. It may be NaN or infinite. The `constants` hold `agents`."""
    formula = Formula("theory", text, constants, may_have_time=True)
    if state := sorted(formula.names & {"X", "x"}):
        raise ValueError(f"theory has the state {state[0]}: use only t, N, start and parameters")
    values = {name: np.float64(value) for name, value in constants.items()}
    return np.asarray(formula(np.zeros(times.size), constants["agents"], values | {"t": times}))
