"""examples/one_page.py computes what the library does."""

import re

import numpy as np
import pytest

import nvmwf
from examples import one_page
from nvmwf.core.exact.kurtosis import kurtosis
from nvmwf.core.models.observable import Observable
from oracles import ROOT, Z

MODEL = nvmwf.VoterModel(one_page.AGENTS, one_page.EPSILON1, one_page.EPSILON2)
TIMES = np.array([1e-5, 1e-4, 1e-3, 3e-3, 1e-2])  # by the last, most runs were divided twice
RUNS = 10_000


def test_the_page_is_short_without_nvmwf():
    source = (ROOT / "examples/one_page.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) <= 120
    imported = set(re.findall(r"^\s*(?:import|from) (\w+)", source, re.MULTILINE))
    assert imported == {"matplotlib", "numba", "numpy", "scipy"}


@pytest.mark.parametrize("start", [10, 99_990])
def test_its_runs_have_the_librarys_expected_moments(start):
    problem, alpha = (MODEL, start, TIMES), one_page.ALPHA
    mean, variance = one_page.sampled_moments(start, TIMES, RUNS)
    expected = nvmwf.expected_moments(*problem, method="downscale", alpha=alpha)
    assert (abs(mean - expected["mean"]) < Z * np.sqrt(expected["variance"] / RUNS)).all()
    relative_error = np.sqrt((kurtosis(*problem, Observable(alpha)) - 1) / RUNS)
    if start == 10:  # from the other end y has a heavy tail, which downscaling makes heavier
        exact = nvmwf.exact_moments(*problem, alpha=alpha)
        assert (variance / exact["variance"] - 1 > Z * relative_error).any()
    assert (abs(variance / expected["variance"] - 1) < Z * relative_error).all()


@pytest.mark.parametrize("start", [10, 99_990])
def test_its_equation_14_is_the_librarys(start):
    library = nvmwf.approximate_moments(MODEL, start, one_page.TIMES, alpha=one_page.ALPHA)
    ours = one_page.approximate_moments(start, one_page.TIMES)
    np.testing.assert_allclose(ours, library[["mean", "variance"]].T, 1e-8)
