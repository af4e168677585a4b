"""The public functions of the solver."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nvmwf.core.exact import master
from nvmwf.core.exact.cut_ends import warn_of_cut_ends
from nvmwf.core.exact.dynamics import dynamics_of
from nvmwf.core.lattices.table import full_lattice
from nvmwf.core.models.base import MAX_SPAN, STATIONARY, Model, Start, checked_model, checked_start
from nvmwf.core.models.observable import SHARE, Observable, checked_observable
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats

_MAX_PROBABILITIES = 1_000_000_000  # 8 GB


def exact_moments(
    model: Model,
    start: Start,
    times: ArrayLike,
    *,
    alpha: float | None = None,
    observable: str | None = None,
) -> pd.DataFrame:
    """Solve the master equation for the mean and the variance.

    Parameters
    ----------
    model
        Any model.
    start
        X at t = 0, or "stationary" to draw it from the stationary law.
    times
        Times from 0 on, in any order.
    alpha, observable
        Observe y of Eq. (4) with this exponent, or a formula such as "abs(2*x - 1)"; without
        either, x.

    Returns
    -------
    pandas.DataFrame
        Columns t, mean and variance. `attrs["error"]` is the estimated relative error.
        `attrs["source"]` is "full chain" up to N = 1e7, and for the x of the paper's model with eta
        = 0.5 at any N; otherwise it is "graded lattice". A moment that is smaller than its error is
        0. Then `attrs["zero_error"]` has that absolute error, and `attrs["notes"]` say so.

    Examples
    --------
    >>> model = nvmwf.VoterModel(1000, epsilon1=3, epsilon2=4)
    >>> nvmwf.exact_moments(model, 10, [0.01, 1], alpha=2).round(4)
          t    mean  variance
    0  0.01  0.1921    0.0035
    1  1.00  0.9201    0.1546
    """
    start, t = checked_start(model, start), checks.times(times)
    watched = observable_of(model, alpha, observable)
    solution, source = dynamics_of(model, start, t).moments(watched)
    warn_of_cut_ends(model, start, t)
    return moments_table(t, solution, source=source)


def moments_table(times: Floats, solution: master.Solution, **origin: str) -> pd.DataFrame:
    table = pd.DataFrame({"t": times, "mean": solution.mean, "variance": solution.variance})
    table.attrs.update(origin, error=solution.error, notes=solution.notes)
    table.attrs["zero_error"] = dict(zip(("mean", "variance"), solution.zero_errors, strict=True))
    return table


def exact_distribution(model: Model, start: Start, times: ArrayLike) -> Floats:
    """Solve the master equation for the probability of every state. N is at most 1e7.

    Parameters
    ----------
    model
        Any model.
    start
        X at t = 0, or "stationary" to draw it from the stationary law.
    times
        Times from 0 on, in any order.

    Returns
    -------
    numpy.ndarray
        P(X = 0..N), a row for each time. A row is good to about 1e-10 in total, or to 1e-6 if it
        takes steps through rates that depend on t.

    Examples
    --------
    >>> model = nvmwf.VoterModel(3, epsilon1=1, epsilon2=1)
    >>> nvmwf.exact_distribution(model, 0, [0.1, 10]).round(3)
    array([[0.771, 0.19 , 0.035, 0.004],
           [0.25 , 0.25 , 0.25 , 0.25 ]])
    """
    start, t = checked_start(model, start), checks.times(times)
    _check_tabulated(model)
    if t.size * (model.agents + 1) > _MAX_PROBABILITIES:
        raise ValueError(f"times x N exceeds {_MAX_PROBABILITIES:.0e} numbers: ask for fewer times")
    order = np.argsort(t)
    result = np.zeros((t.size, model.agents + 1))
    _, found = dynamics_of(model, start, t[order]).laws(
        SHARE, lambda constant_model, _: full_lattice(constant_model, start)
    )
    for index, (rows, probabilities, _) in zip(order, found, strict=True):
        result[index, rows] = probabilities
    warn_of_cut_ends(model, start, t)
    return result


def stationary_distribution(model: Model) -> Floats:
    """Return the stationary law of the finite chain, by detailed balance. N is at most 1e7.

    Parameters
    ----------
    model
        Any model whose rates do not depend on t.

    Returns
    -------
    numpy.ndarray
        P(X = 0..N).

    Examples
    --------
    >>> nvmwf.stationary_distribution(nvmwf.VoterModel(3, epsilon1=2, epsilon2=1))
    array([0.1, 0.2, 0.3, 0.4])
    """
    check_stationary(model)
    warn_of_cut_ends(model, STATIONARY, np.zeros(1))
    _check_tabulated(model)
    return full_lattice(model, STATIONARY).initial()


def observable_of(model: Model, alpha: object, formula: object) -> Observable:
    return checked_observable(alpha, formula, model.agents, model.parameters)


def check_stationary(model: Model) -> None:
    if not checked_model(model).has_stationary_law():
        raise ValueError(
            "model: its stationary law is not unique, since a run can be trapped in more than one "
            "place: give it a way out, such as an epsilon above 0"
        )


def _check_tabulated(model: Model) -> None:
    if model.agents > MAX_SPAN:
        raise ValueError(f"agents must be at most {MAX_SPAN:.0e} here: use exact_moments")
