"""A study that is not the paper's: its numbers, and what its pictures hold."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nvmwf
from nvmwf.study import readers
from oracles import Z
from projects import Project, drawn, told

STUDY = r"""
runs: 200
figures:
  sweep:
    {agents: 1e5, start: 10, epsilon1: [2, 3, 6], epsilon2: 4, alpha: [1, 1.5, 2, 3, 4],
     times: {points: 40}, exponents: true, method: coalescent}
  finite:
    {agents: 300, start: 100, epsilon1: 4, epsilon2: 3, eta: 2, times: {start: 1e-3, stop: 1e6}}
  u:
    {agents: 1000, start: N/2, epsilon: 0.1, runs: 5000, times: [30], densities: [30],
     title: For $5 or $6}
  narrow:
    {agents: 1e4, start: 10, epsilon1: 3, epsilon2: 4, alpha: 2, times: {points: 30},
     densities: [0.01]}
  even:
    title: Towards $\varepsilon = 0$
    style: {math: true}
    agents: 1000
    start: 3*N/4
    epsilon: [0, 0.1]
    times: {stop: 10, points: 101, spacing: linear}
    trajectories: 5
    batch: 3
    runs: 9
    densities: [10]
    density_axes: linear
"""
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("own_study")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("own"), STUDY)
    project.output = project.run()
    return project


def tables(study, stem):
    return {
        name: study.results / path for name, path in told(study, stem)["kind"]["tables"].items()
    }


def curves(study, slug):
    return readers.curves(tables(study, slug))


def legend(figure):
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


def test_a_pipe_gets_a_few_lines(study):
    assert len(study.output.splitlines()) <= 15


def test_each_swept_parameter_has_an_axis_of_the_grid(study):
    for page, moment in enumerate(("^2", "y \\rangle$")):
        figure = drawn(study, "sweep", page)
        columns, rows = {}, {}
        for axes in figure.axes:
            alpha, epsilon = re.findall(r"= \$([\d.]+)", axes.get_title())
            columns.setdefault(round(axes.get_position().x0, 6), set()).add(alpha)
            rows.setdefault(round(axes.get_position().y0, 6), set()).add(epsilon)
            assert moment in axes.get_ylabel()
        assert [*map(len, columns.values()), *map(len, rows.values())] == [1] * (5 + 3)
    assert (study.results / "figures/sweep.page2.png").exists()


def test_the_exponent_plot_tells_its_families_apart(study):
    figure = drawn(study, "sweep-exponents")
    assert legend(figure)[-3:] == [rf"$\varepsilon_1$ = ${n}$" for n in (2, 3, 6)]
    (axes,) = figure.axes
    assert not axes.texts
    markers = [line for line in axes.lines if line.get_marker() in ("o", "s", "D")]
    assert len({line.get_transform().transform((1, 1))[0] for line in markers}) == 3


def test_the_exponent_plot_draws_the_prediction_as_a_curve(study):
    (axes,) = drawn(study, "sweep-exponents").axes
    alpha, gamma = max((line.get_data() for line in axes.lines), key=lambda data: len(data[0]))
    assert len(alpha) >= 100
    np.testing.assert_allclose(gamma, 2 / alpha)


def test_the_csv_of_the_exponents_has_each_marker(study):
    table = pd.read_csv(study.results / "plotted/sweep-exponents.csv")
    lines = drawn(study, "sweep-exponents").axes[0].lines
    for markers, column in (("osD", "gamma_simulated"), ("x", "gamma_exact")):
        points = np.vstack([line.get_xydata() for line in lines if line.get_marker() in [*markers]])
        rows = table.sort_values(["epsilon1", "alpha"])
        np.testing.assert_allclose(points, rows[["alpha", column]], 1e-14)


def test_a_finite_chain_that_settles_elsewhere_gets_its_own_line(study):
    figure = drawn(study, "finite")
    assert {r"stationary, $N \to \infty$", "stationary, finite $N$"} <= set(legend(figure))
    levels = [line.get_ydata()[0] for line in figure.axes[0].lines if len(line.get_ydata()) == 2]
    assert levels == pytest.approx([0.25, 0.13625], abs=5e-6)
    assert "stationary" in legend(drawn(study, "narrow"))


def test_notes_stand_at_the_foot(study):
    figure = drawn(study, "finite")
    assert figure.axes[0].get_title() == ""
    (note,) = (text for text in figure.texts if "eta ≥ 1" in text.get_text())
    assert note.get_position()[1] < 0.05
    assert "eta &gt;= 1" in told(study, "finite")["kind"]["caption"]
    assert "eta >= 1" in study.summary().set_index("figure")["note"]["finite"]


def test_standard_errors_show_only_where_they_exceed_the_circle(study):
    table = curves(study, "finite")
    (bars,) = drawn(study, "finite").axes[0].collections
    ends = {segment[0, 0]: segment[:, 1] for segment in bars.get_segments()}
    t, mean, error = (table["base"][column] for column in ("t", "mean", "mean_se"))
    assert t[0] not in ends
    np.testing.assert_allclose(ends[t[-1]], mean[-1] + error[-1] * np.array([-1, 1]))


def test_bins_hold_whole_states(study):
    table = study.table("densities/u.parquet")
    np.testing.assert_allclose(table.loc[0, ["left", "right"]].tolist(), [-0.0005, 0.0005])
    assert table["exact_density"][0] == pytest.approx(1000 * stats.betabinom.pmf(0, 1000, 0.1, 0.1))
    below, above = ((1000 * table[end] + 0.5) / 1001 for end in ("left", "right"))
    masses = stats.beta.cdf(above.round(13), 0.1, 0.1) - stats.beta.cdf(below.round(13), 0.1, 0.1)
    widths = table["right"] - table["left"]
    np.testing.assert_allclose(table["stationary_density"] * widths, masses, 1e-9)
    assert (
        abs(table["count"] - 5000 * masses) < Z * np.sqrt(5000 * masses) + 0.03 * 5000 * masses
    ).all()


def test_the_approximation_is_averaged_over_each_bin(study):
    model, bins = nvmwf.VoterModel(10**4, 3, 4), study.table("densities/narrow.parquet")[1:-1]
    nodes, weights = np.polynomial.legendre.leggauss(20)
    for row in bins.itertuples():
        y = row.left + (row.right - row.left) * (nodes + 1) / 2
        average = nvmwf.approximate_density(model, 10, row.t, y, alpha=2) @ weights / 2
        assert row.approx_density == pytest.approx(average, rel=1e-7)


def test_linear_density_axes_show_the_whole_interval(study):
    axes = drawn(study, "even-densities").axes[1]
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "linear")
    assert axes.get_xlim() == pytest.approx((0, 1), abs=0.03)


def test_no_window_says_why_and_what_to_change(study):
    row = study.summary().set_index("figure").loc["narrow"]
    assert row["verdict"] == "no window"
    assert re.fullmatch(r"between t = 0.0033 and 0.014 lie 3 .*: raise times.points", row["note"])


def test_linear_times_begin_at_the_start(study):
    paths = study.table("simulations/even/epsilon~0.1")
    assert np.array_equal(paths["t"].unique(), np.linspace(0, 10, 101))
    assert set(paths["X"][paths["t"] == 0]) == {750}
    figure = drawn(study, "even")
    assert (figure.axes[0].get_xscale(), figure.axes[0].lines[0].get_xdata()[0]) == ("linear", 0)


def test_epsilon_sets_both_epsilons(study):
    told_set = nvmwf.read_metadata(study.results / "moments/even.parquet")["parameters"][
        "epsilon~0.1"
    ]
    assert (told_set["epsilon1"], told_set["epsilon2"]) == (0.1, 0.1)


def test_only_a_title_with_valid_mathematics_is_parsed(study):
    figure = drawn(study, "even")
    assert figure.texts[0].get_parse_math()
    assert not drawn(study, "u").texts[0].get_parse_math()


def test_single_runs_are_drawn_with_the_exact_mean(study):
    paths = study.table("simulations/even/epsilon~0.1")

    panels = told(study, "even-trajectories")["pages"][0]["panels"]
    assert sum(len(panel["batches"]) for panel in panels) == 4
    axes = drawn(study, "even-trajectories").axes[1]
    *runs, mean = (line.get_ydata() for line in axes.lines)
    assert np.array_equal(np.ravel(runs), paths["X"][: 5 * 101] / 1000)
    np.testing.assert_allclose(mean, 0.5 + 0.25 * np.exp(-0.2 * np.linspace(0, 10, 101)))
    assert len(axes.collections) == 1


def test_the_reports_first_page_has_a_figure_and_the_verdict_beside_the_name(study):
    study.run("--report", "report.html")
    page = (
        (study.folder / "report.html").read_text().replace("\\u003c", "<").replace("\\u003e", ">")
    )
    assert re.search(r'data-path=\\?"results/figures/sweep.png', page)
    assert "<th>set</th><th>verdict</th>" in page


def test_a_million_times(tmp_path):
    figure = "{agents: 1e4, start: 10, epsilon: 3, alpha: 2, trajectories: 1}"
    times = "{stop: 1, points: 1e6, spacing: linear}"
    project = Project(tmp_path, f"runs: 3\ntimes: {times}\nfigures: {{f: {figure}}}")
    project.run()
    table, model = project.table("analytic/f.parquet"), nvmwf.VoterModel(10**4, 3, 3)
    some = table.iloc[[0, 1, 2, 777, 999_999]]
    truth = nvmwf.approximate_moments(model, 10, some["t"], alpha=2)
    np.testing.assert_allclose(some[["approx_mean", "approx_variance"]], truth.iloc[:, 1:], 1e-9)
    assert project.summary()["gamma_exact"][0] == pytest.approx(1, abs=0.1)
