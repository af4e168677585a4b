from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nvmwf
from nvmwf import VoterModel
from nvmwf.core.formulas.power_law import Claim, claim_for
from nvmwf.core.models.observable import Observable
from nvmwf.core.statistics.exponents import ExponentFit, judge, regime
from nvmwf.core.statistics.moments import RunningMoments
from oracles import LEVEL, PAPER_SETS, PAPER_TIMES, Z


@given(st.lists(st.integers(-1000, 1000), min_size=4, max_size=40), st.integers(1, 9))
def test_merged_moments_match_exact_arithmetic_far_from_zero(offsets, size):
    values = [10**12 + Fraction(offset, 8) for offset in offsets]
    running, n = RunningMoments(), len(values)
    for first in range(0, n, size):
        running.add(np.array(values[first : first + size], dtype=float)[:, None])
    mean = sum(values) / n
    variance = sum((v - mean) ** 2 for v in values) / (n - 1)
    fourth = sum((v - mean) ** 4 for v in values) / n
    truth = (n, mean, (variance / n) ** 0.5, variance)
    truth += (((fourth - variance**2 * (n - 3) / (n - 1)) / n) ** 0.5,)
    np.testing.assert_allclose(
        np.ravel(list(running.columns().values())), np.array(truth, float), 1e-11
    )


def test_standard_errors_match_the_scatter_between_samples():
    paths = nvmwf.simulate(VoterModel(100, 3, 4), 40, [0.05], 400 * 500, seed=1)
    tables = pd.concat(nvmwf.sample_moments(part) for _, part in paths.groupby(paths["run"] // 500))
    for moment in ("mean", "variance"):
        ratio = tables[moment].var() / (tables[f"{moment}_se"] ** 2).mean()
        assert abs(ratio - 1) < Z * np.sqrt(2 / 399)


def test_ends_count_as_half_an_agent_of_the_population_in_force():
    paths = pd.DataFrame({"run": [1, 0], "t": 1.0, "X": [0, 1000], "N": [10**5, 1000]})
    assert nvmwf.sample_moments(paths, alpha=1)["mean"][0] == pytest.approx(
        (1 / 199_999 + 1999) / 2
    )
    assert nvmwf.sample_moments(paths)["mean"][0] == 0.5


def test_rows_may_come_in_any_order_but_not_twice():
    paths = nvmwf.simulate(VoterModel(100, 3, 4), 40, [0, 0.1, 1], 1000, seed=1)
    table = nvmwf.sample_moments(paths, alpha=2)
    assert table.equals(nvmwf.sample_moments(paths.sample(frac=1, random_state=1), alpha=2))
    assert list(table) == ["t", "runs", "mean", "mean_se", "variance", "variance_se"]
    assert table["variance"][0] == 0
    for wrong in (pd.concat([paths, paths]), paths[1:], paths[:3], paths[["t", "X"]]):
        with pytest.raises(ValueError, match=r"^paths"):
            nvmwf.sample_moments(wrong)


def test_local_slope_of_a_power_law_is_its_exponent():
    times = np.array([1e-3, 2e-3, 0.1, 7])
    np.testing.assert_allclose(nvmwf.local_slope(times, 3 * times**-1.6), -1.6)


def test_interval_has_the_width_that_correlated_runs_call_for():
    model, times, samples = VoterModel(10**5, 3, 4), np.geomspace(1e-3, 1e-2, 15), 120
    paths = nvmwf.simulate(model, 10, times, samples * 400, seed=2)
    parts = paths.groupby(paths["run"] // 400)
    gamma, low, high = np.transpose(
        [nvmwf.fit_exponent(p, (1e-3, 1e-2), alpha=2) for _, p in parts]
    )
    exact = nvmwf.exact_moments(model, 10, times, alpha=2)["variance"]
    truth = np.polyfit(np.log(times), np.log(exact), 1)[0]
    misses = ((truth < low) | (truth > high)).sum()
    assert stats.binom.sf(misses - 1, samples, 0.01) > LEVEL
    implied = (high - low).mean() / (2 * stats.norm.isf(0.005))
    assert abs(gamma.std(ddof=1) / implied - 1) < Z / np.sqrt(2 * samples)


def verdict(claim, model, start, alpha, fit):
    exact = nvmwf.exact_moments(model, start, PAPER_TIMES, alpha=alpha)["variance"].to_numpy()
    return judge(claim, PAPER_TIMES, exact, fit)


def test_the_rule_confirms_the_right_exponent_and_fails_a_wrong_one():
    case, fit = PAPER_SETS["fig1", "alpha~1.25"], ExponentFit(1.58, 1.52, 1.64)
    claim = claim_for(*case[:2], Observable(case[2]))
    assert verdict(claim, *case, fit).verdict == "confirmed"
    assert verdict(claim, *case, fit).decades > 1.5
    for wrong in (1.0, 1.4, 2.0, -1.6):
        assert verdict(Claim(wrong, claim.window), *case, fit).verdict == "refuted"
    assert verdict(claim, *case, ExponentFit(1.2, 1.1, 1.3)).verdict == "inconclusive"
    assert verdict(claim, *case, None).verdict == "inconclusive"


def test_the_rule_fails_a_set_without_a_window():
    case = (VoterModel(200, 3, 4), 10, 2)
    assert (
        verdict(claim_for(*case[:2], Observable(case[2])), *case, ExponentFit(1, 0.9, 1.1)).verdict
        == "no window"
    )


@pytest.mark.parametrize("start", [0, 10, 300])
def test_the_window_respects_equation_15_and_discreteness_under_strong_drift(start):
    model = VoterModel(10**7, 1000, 1000)
    opens, closes = claim_for(model, start, Observable(2)).window
    assert opens >= max(nvmwf.crossover_time(model, start, alpha=2), 10 / model.agents)
    assert closes == pytest.approx(0.1 / 2000)


def test_regimes():
    names = [regime(gamma) for gamma in (-1, 0.5, 1, 1.6, 2, 4)]
    assert names[:3] == ["localization", "subdiffusion", "normal diffusion"]
    assert names[3:] == ["superdiffusion", "ballistic", "superballistic"]


def test_times_that_differ_in_their_last_bit_are_one_time():
    paths = nvmwf.simulate(nvmwf.VoterModel(50, 3, 4), 5, [0, 0.01, 0.1], 200, seed=1)
    mixed = paths.assign(t=np.where(paths["run"] < 5, paths["t"], paths["t"] * (1 + 3e-16)))
    assert mixed["t"].nunique() == 5
    assert nvmwf.sample_moments(mixed).equals(nvmwf.sample_moments(paths))
