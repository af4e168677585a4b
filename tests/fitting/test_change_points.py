"""Dates are found from any first value and in any spelling. Pure births have Poisson's law."""

import datetime
import itertools
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from scipy import optimize, special, stats

import nvmwf
from nvmwf import RateModel
from nvmwf.core.plotting.axes import DEFAULT_STYLE, rc_params
from nvmwf.core.plotting.page import Page
from nvmwf.fitting import picture
from nvmwf.fitting.data import Data
from nvmwf.fitting.fit import fit_tables
from nvmwf.fitting.search.surface import Surface
from nvmwf.fitting.settings import COUNTS, checked_settings

K = [3, 1, 4, 2, 3, 5, 2, 3, 1, 4, 8, 6, 9, 7, 5, 8, 10, 6, 7, 9]
BURST = [1, 0, 0, 1] * 7 + [8, 6, 7] + [0, 1, 0, 1] * 3
DATE_DROP = -np.log(1 - np.sqrt(0.95))


def births(events, origin=None):
    series = pd.DataFrame({"t": np.arange(len(events) + 1), "X": np.cumsum([0, *events])})
    series.attrs.update({"origin": origin} if origin else {})
    return series


def two_levels(switch="t-date", **values):
    return RateModel(120, f"a+(b-a)*step({switch})", "0", **{"a": 4, "b": 4, "date": 1} | values)


def poisson_profile(events, on, off=np.inf):
    """Return the highest log-likelihood with one rate from `on` to `off`, and another outside."""
    rows, events = np.arange(len(events)), np.array(events)
    inside = np.clip(np.minimum(rows + 1, off) - np.maximum(rows, on), 0, 1)
    exposures, rates = np.array([1 - inside, inside]), np.ones(2)
    for _ in range(300):  # expectation-maximization
        rates *= exposures @ (events / (rates @ exposures + 1e-300)) / (exposures.sum(1) + 1e-300)
    mean = rates @ exposures
    return (special.xlogy(events, mean) - mean - special.gammaln(events + 1)).sum()


def row(fit, name):
    return fit.parameters.set_index("parameter").loc[name, ["estimate", "low", "high"]].tolist()


@pytest.fixture(scope="module")
def change():
    """The best date of K, the ends of its interval, and the highest value."""
    top = optimize.minimize_scalar(lambda t: -poisson_profile(K, t), bounds=(9, 10))
    assert (top.x, -top.fun) == pytest.approx((9.72, -37.616), abs=5e-3)
    ends = (
        optimize.brentq(lambda t: poisson_profile(K, t) + top.fun + DATE_DROP, *bracket)
        for bracket in ((7, top.x), (top.x, 13))
    )
    return np.array([top.x, *ends]), -top.fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switch", "first", "shift", "time_of"),
    [
        ("t-date", 1, 0, lambda date: date),
        ("t-date", 1.5, 0, lambda date: date),
        ("t-1851-date", 1, 1851, lambda date: date),
        ("t/7-date", 1900, 0, lambda date: 7 * date),
        ("-date-t", 0, 0, lambda date: -date),
        ("t/date-1", 1e4, 1, lambda date: date - 1),
        ("t-exp(date)", 0, 1, lambda date: np.exp(date) - 1),
        ("log(t)-date", -3, 1, lambda date: np.exp(date) - 1),
    ],
)
def test_a_date_in_any_spelling(change, switch, first, shift, time_of):
    series = births(K)
    fit = nvmwf.fit_model(
        series.assign(t=series["t"] + shift), model=two_levels(switch, date=first)
    )
    assert fit.log_likelihood == pytest.approx(change[1], abs=1e-4)
    estimate, *ends = time_of(np.array(row(fit, "date")))
    assert [estimate, *sorted(ends)] == pytest.approx(change[0], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("window", "first"),
    [
        ("step(t-on)*step(off-t)", {"on": 10, "off": 20}),
        ("step(t-on)*step(on+length-t)", {"on": 10, "length": 10}),
        ("step(w-abs(t-c))", {"c": 15, "w": 5}),
    ],
)
def test_a_burst_between_two_dates(window, first):
    fit = nvmwf.fit_model(
        births(BURST), model=RateModel(51, f"a+b*{window}", "0", a=1, b=1, **first)
    )
    highest = max(poisson_profile(BURST, on, 31) for on in np.linspace(27.5, 28, 101))
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-3)
    assert highest > -39.708
    assert row(fit, "b")[0] == pytest.approx(6.5, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_weak_bursts_against_every_pair_of_rows(seed):
    events = np.random.default_rng(seed).poisson(np.repeat([1.5, 3, 1.5], [12, 4, 14]))
    model = RateModel(150, "a+b*step(t-on)*step(off-t)", "0", a=1, b=1, on=3, off=5)
    highest = max(poisson_profile(events, *pair) for pair in itertools.combinations(range(31), 2))
    assert nvmwf.fit_model(births(events), model=model).log_likelihood > highest - 0.01


def test_a_weak_jump_is_found_before_anything_is_asked():
    series = pd.read_csv(Path(__file__).parents[1] / "data/synthetic-weak-jump.csv")
    up = "h*(N-X)*(2+jump*step(t-date)+X)"
    model = RateModel(30, up, "h*X*(5+N-X)", h=1, jump=0, date=1)
    fits = {"jump": nvmwf.fit_model(series, model=model)}
    fits["none"] = nvmwf.fit_model(series, model=model, free=["h"])
    table = nvmwf.compare_fits(fits)
    assert table["name"][0] == "jump"
    assert table["log_likelihood"][0] == pytest.approx(-195.745, abs=1e-3)
    assert [row(fits["jump"], x)[0] for x in ("jump", "date")] == pytest.approx([5.01, 357], 2e-3)
    assert nvmwf.compare_fits(fits).equals(table)


def test_one_likelihood_of_a_search_has_a_budget():
    series, model = births(K), two_levels(date=1.5)
    settings = checked_settings(COUNTS, None, model, None, {}, {}, {}, None)
    surface = Surface(Data.checked(series, 120), settings)
    surface.choose_resolution(surface.guesses[0], 0.01)
    far = surface.point({"a": 4.5e16, "b": 4, "date": 1.5})
    assert surface(far).sum() == -np.inf
    assert surface.is_beyond_arithmetic(far, -np.inf)


def test_a_note_tells_the_users_bound_from_the_datas():
    fit = nvmwf.fit_model(births(K), model=RateModel(120, "a", "0", a=2), bounds={"a": (1, 4)})
    low = optimize.brentq(
        lambda a: np.diff(stats.poisson.logpmf(103, [20 * a, 80]))[0] - 1.92, 1, 4
    )
    assert fit.notes == [
        f"Your bounds end the interval of a ({low:.3g} to 4) at 4: the likelihood still rises "
        "there, so its maximum lies beyond."
    ]
    wider = nvmwf.fit_model(births(K), model=fit.model, bounds={"a": (1, 5.5)})
    assert wider.notes[0].endswith("at 5.5: the data may allow more.")


@pytest.mark.parametrize(("switch", "unit"), [("t-date", 1), ("t/7-date", 7), ("-date-t", -1)])
def test_a_date_and_its_bounds_may_be_iso_dates(switch, unit):
    series = births(K, "2020-02-20")
    dated, plain = (
        two_levels(switch, b=7, date="2020-03-01"),
        two_levels(switch, b=7, date=10 / unit),
    )
    assert nvmwf.log_likelihood(dated, series) == pytest.approx(nvmwf.log_likelihood(plain, series))
    given = nvmwf.fit_model(series, model=two_levels(switch), date=datetime.date(2020, 3, 1))
    assert given.model.parameters["date"] == pytest.approx(10 / unit)
    fit = nvmwf.fit_model(series, model=dated, bounds={"date": ("2020-02-22", "2020-02-27T12:00")})
    assert row(fit, "date")[0] == pytest.approx(7.5 / unit)


def test_a_date_is_spelt_and_drawn_on_the_calendar():
    fit = nvmwf.fit_model(births(K, "2020-02-20"), model=two_levels("t/7-date"))
    assert "which is 2020-02-29 (2020-02-28 to 2020-03-03)" in fit.summary()
    draws = fit.posterior(300)
    (axes,) = (x for x in fit.plot(draws).axes if "date" in x.get_xlabel())
    edges = axes.patches[0].get_data().edges - dates.date2num(np.datetime64("2020-02-20"))
    assert edges[[0, -1]] == pytest.approx([7 * draws["date"].min(), 7 * draws["date"].max()])
    assert all(label.get_text().endswith("\n2020") for label in axes.get_xticklabels())


def test_an_iso_date_is_refused_where_it_means_nothing():
    dated = two_levels(date="2020-03-01")
    with pytest.raises(
        ValueError, match=r"^date is the date 2020-03-01, but the series has no dates"
    ):
        nvmwf.fit_model(births(K), model=dated)
    with pytest.raises(ValueError, match=r"^date is the date 2020-03-01, but only a series has"):
        nvmwf.simulate(dated, 0, [1], 1, seed=1)
    with pytest.raises(ValueError, match=r"^a is not the time of a change"):
        nvmwf.fit_model(births(K, "2020-02-20"), model=two_levels(a="2020-03-01"))
    with pytest.raises(ValueError, match=r"^bounds: date must overlap the series"):
        nvmwf.fit_model(births(K, "2020-02-20"), model=dated, bounds={"date": ("2021-01-01", 900)})


def test_a_burst_of_a_given_size():
    model = RateModel(51, "0.5+6.5*step(t-on)*step(off-t)", "0", on=3, off=8)
    fit = nvmwf.fit_model(births(BURST), model=model)
    assert fit.log_likelihood > -39.708
    assert [*fit.model.parameters.values()] == pytest.approx([28, 31], abs=0.1)


@pytest.mark.parametrize("days", [1, 9, 70, 400])
def test_the_dates_of_a_column_stay_apart(days):
    series = births(K, "2020-02-20")
    fit = nvmwf.fit_model(series.assign(t=series["t"] * days), model=RateModel(120, "a", "0", a=1))
    tables = fit_tables(fit, fit.posterior(100)) | {"origin": fit.origin, "notes": [], "times": {}}
    page = Page("", [{"agents": 120}], DEFAULT_STYLE | {"width": 3.375}, 0)
    with matplotlib.rc_context(rc_params(page.style)):
        (figure := picture.draw(page, tables)).draw_without_rendering()
    for axes in figure.axes[0], figure.axes[-2]:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert len(boxes) > 1
        assert min(b.x0 - a.x1 for a, b in itertools.pairwise(boxes)) * 72 / figure.dpi > 5
