"""Tests of the one-step residuals, which are independent standard normals under the model."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.checks.check import LEVEL, Check
from nvmwf.fitting.data import spelt_time
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import COUNTS, PATH, SAMPLES

_LAGS = 10  # of the test for memory: the usual choice for Ljung and Box's test
_MOST_FOR_SHAPIRO = 5000  # SciPy does not vouch for its p-value beyond that
_MOSTLY = 0.75  # of a statistic's variance; if the fit has removed more, it can show nothing
_FIXED = 0.3  # the least slope along a direction that the data fix at all


def trend_test(z: Floats, rows: Ints, scores: Floats) -> Iterator[Check]:
    """Test for a drift that the model lacks.

    The residuals' sum is normal, with the variance that the fit leaves it.
    """
    terms = np.zeros((z.size, 1))
    terms[rows, 0] = z[rows]
    if (absorbed := _absorbed(terms, scores)) < _MOSTLY:
        p = stats.chi2.sf(terms.sum() ** 2 / (rows.size * (1 - absorbed)), 1)
        way = "above" if terms.sum() > 0 else "below"
        yield Check("trend", p, f"The series stays {way} its predictions ({{}}): it lacks a drift.")


def spread_test(surface: Surface, z: Floats) -> Iterator[Check]:
    """Test the size of the residuals.

    If h or the overdispersion is fitted, test only for too little variance.
    """
    small = stats.chi2.cdf(z @ z, z.size)
    if {"h", "overdispersion"} & set(surface.settings.free) or surface.settings.is_typed:
        if surface.data.kind == SAMPLES and small < LEVEL**2:
            problem = "The samples scatter less than binomially ({}): check their sizes n."
            yield Check("spread", small, problem)
    else:
        size = "small" if small < 0.5 else "large"
        problem = f"The residuals are too {size} ({{}}): free more parameters."
        yield Check("spread", 2 * min(small, 1 - small), problem)


def shape_test(z: Floats, times: Floats, origin: str | None) -> Iterator[Check]:
    """Test that the residuals at these `times` are normal, whatever their mean and variance."""
    if np.ptp(z):
        test = stats.shapiro if z.size <= _MOST_FOR_SHAPIRO else stats.normaltest
        problem = (
            f"The residuals are not normal ({{}}): {_worst(z, times, origin)}. Check that row, fit "
            "a change around it, or try a model with other steps."
        )
        yield Check("shape", float(test(z).pvalue), problem)


def _worst(z: Floats, times: Floats, origin: str | None) -> str:
    row = np.abs(z).argmax()
    return f"the largest is {z[row]:.1f}, at {spelt_time(times[row], origin)}"


def memory_test(
    z: Floats, rows: Ints, surface: Surface, scores: Floats, origin: str | None
) -> Iterator[Check]:
    """Test that the residuals are independent, by Ljung and Box's sum over pairs within a run."""
    data, runs = surface.data, np.cumsum(surface.data.first)
    standard, columns = (z[rows] - z[rows].mean()) / (z[rows].std() or 1.0), []
    for lag in range(1, min(_LAGS, rows.size // 5) + 1):
        if (pairs := runs[rows[lag:]] == runs[rows[:-lag]]).any():
            columns.append(np.zeros(z.size))
            products = standard[lag:] * standard[:-lag] * pairs
            columns[-1][rows[lag:]] = products / math.sqrt(pairs.sum())
    if columns:
        terms = np.array(columns).T
        # A fitted rate of relaxation takes up to one degree of freedom.
        degrees = max(len(columns) - _absorbed(terms, scores), 0.5)
        step = "Fit rows that are further apart, or let the rates depend on t"
        if data.kind == COUNTS:
            step = "If the counts have errors give their sizes n, or else let the rates depend on t"
        elif data.kind == SAMPLES and "overdispersion" not in surface.settings.free:
            step = "Free overdispersion, or let the rates depend on t"
        elif data.kind == PATH:
            step = "Fit rows that are further apart"
        problem = (
            "The residuals are not independent ({}): the series has a memory that the model lacks; "
            f"{_worst(z[rows], data.t[rows], origin)}. {step}."
        )
        yield Check("memory", stats.chi2.sf((terms.sum(axis=0) ** 2).sum(), degrees), problem)


def _absorbed(terms: Floats, scores: Floats) -> float:
    """Return the largest share of variance that the fit removes from a sum of columns of `terms`.

    That is the part which goes with the rows' `scores`, since a maximum makes those sum to 0.
    """
    basis, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    basis = basis[:, sizes > _FIXED]
    explained = basis.T @ (terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300))
    share = min(float(np.linalg.eigvalsh(explained.T @ explained)[-1]), 1.0)
    by_chance = (
        min(basis.shape[1] / np.count_nonzero(terms.any(axis=1)), 0.99) if terms.any() else 0
    )
    return max((share - by_chance) / (1 - by_chance), 0.0)
