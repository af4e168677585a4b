import html
import re

import numpy as np
import pandas as pd
import pytest

import nvmwf
from oracles import ROOT, Z
from projects import STUDY, Project, assert_same_numbers, drawn

COLUMNS = {
    "simulations/small/alpha~2": "run t X N",
    "moments/small.parquet": "set t runs mean mean_se variance variance_se",
    "analytic/small.parquet": "set t approx_mean approx_variance stationary_mean "
    "stationary_variance note",
    "exact/small.parquet": "set t exact_mean exact_variance kurtosis source",
}


def test_tables_have_their_columns_and_metadata(finished):
    for name, columns in COLUMNS.items():
        assert list(finished.table(name)) == columns.split()
    files = list(finished.results.rglob("*.parquet"))
    assert len(files) == 13
    for path in files:
        metadata = nvmwf.read_metadata(path)
        assert (metadata["format_version"], metadata["package_version"]) == (1, nvmwf.__version__)
        assert "100000" in str(metadata["parameters"])
        assert metadata["method"]
        assert metadata["seed"] in (5, {"small": 5})
    assert "Verdicts: 2 confirmed" in finished.output


def test_the_workflow_gives_the_librarys_numbers(finished):
    model = nvmwf.VoterModel(100_000, 3, 4)
    times = finished.table("moments/small.parquet")["t"].unique()
    np.testing.assert_allclose(times, np.geomspace(1e-4, 1, 25), 1e-15)
    paths = nvmwf.simulate(model, 10, times, 40, method="coalescent", seed=5, alpha=4)
    assert paths.equals(finished.table("simulations/small/alpha~4"))
    for name, prefix, truth in (
        ("moments", "", nvmwf.sample_moments(paths, alpha=4)),
        ("analytic", "approx_", nvmwf.approximate_moments(model, 10, times, alpha=4)),
        ("exact", "exact_", nvmwf.exact_moments(model, 10, times, alpha=4)),
    ):
        table = finished.table(f"{name}/small.parquet").query("set == 'alpha~4'")
        for moment in ("mean", "variance"):
            np.testing.assert_allclose(table[prefix + moment], truth[moment], 1e-12)
    row = finished.summary().iloc[1]
    fit = nvmwf.fit_exponent(
        paths, (0.99 * row["window_start"], 1.01 * row["window_stop"]), alpha=4
    )
    assert (row["gamma_theory"], row["regime"]) == (0.5, "subdiffusion")
    assert row["gamma_simulated"] == pytest.approx(fit.gamma, 1e-10)


def test_results_of_format_version_1_still_open():
    folder = ROOT / "tests/data/format1"
    paths, stored = (
        pd.read_parquet(folder / "batch.parquet"),
        pd.read_parquet(folder / "moments.parquet"),
    )
    metadata = nvmwf.read_metadata(folder / "batch.parquet")
    assert (metadata["method"], metadata["seed"], metadata["format_version"]) == ("gillespie", 5, 1)
    again = nvmwf.sample_moments(paths, alpha=metadata["parameters"]["alpha"])
    pd.testing.assert_frame_equal(again, stored.drop(columns="set"))


EVERY_METHOD = """\
runs: 300
times: {start: 1e-4, stop: 0.02, points: 12}
figures:
  gillespie: &set {agents: 1e4, start: 2, epsilon1: 3, epsilon2: 4, method: gillespie}
  downscale: {<<: *set, method: downscale}
  graded: {<<: *set, method: graded, passage: {upper: 500}}
  coalescent: {<<: *set, method: coalescent, densities: [0.01]}
  auto: {<<: *set, method: auto, eta: 0}
  transition: {<<: *set, method: transition, agents: 1e8, start: stationary}
"""


@pytest.mark.slow
def test_cores_and_batch_change_no_number_for_any_method(tmp_path):
    one, other = (Project(tmp_path / name, EVERY_METHOD) for name in ("one", "other"))
    one.run(cores=1)
    other.run("--omit-from", "figure", "--config", "batch=170", cores=8)
    assert len(list(other.results.glob("simulations/*/base/*.parquet"))) == 12
    assert_same_numbers(one, other)
    for figure, source in (("auto", "full chain"), ("transition", "graded lattice")):
        told = nvmwf.read_metadata(one.results / f"simulations/{figure}/base/batch-00000.parquet")
        assert (told["method"], told["source"]) == ("transition", source)
    assert (one.results / "figures/downscale-bias.png").exists()
    plotted = pd.read_csv(one.results / "plotted/downscale-bias.csv")
    line = drawn(one, "downscale-bias").axes[0].lines[1]
    np.testing.assert_allclose(line.get_xydata(), plotted[["t", "variance_bias"]] * [1, 100])

    for name, runs in (("densities/coalescent", 300), ("passage/graded", 300)):
        table = one.table(f"{name}.parquet")
        assert table["count"].sum() + table.get("censored", [0])[0] == runs
        expected = runs * table["exact_density"] * (table["right"] - table["left"])
        assert (abs(table["count"] - expected) <= Z * np.sqrt(expected + 1)).all()


BEYOND_THE_PAPER = """\
runs: 30
times: [0, 1e-9, 1e-4, 0.1]
figures:
  f:
    agents: 100
    start: [N/2, 0]
    epsilon1: 0.7
    epsilon2: [0.7]
    eta: [0.5, 1.5]
    alpha: 2
    densities: [0.1]
    exponents: true
    passage: {upper: N}
  x: {agents: 2e7, start: 5, epsilon1: 9, epsilon2: 4, eta: 1, times: 0.01}
  z:
    agents: 50
    start: [stationary, 5]
    epsilon1: [0, 1]
    epsilon2: 2
    densities: [0.1]
    exponents: true
"""


@pytest.mark.slow
def test_sets_beyond_the_approximation_say_so_and_the_rest_runs(tmp_path):
    project = Project(tmp_path, BEYOND_THE_PAPER)
    project.run()
    summary = project.summary().set_index("set")
    assert set(summary["verdict"].drop(["epsilon1~1,start~5", "epsilon2~0.7,eta~0.5,start~0"])) == {
        "not applicable"
    }
    for name, note in {
        "epsilon2~0.7,eta~0.5,start~50": "start in the middle",
        "epsilon2~0.7,eta~0.5,start~0": "under half a decade",
        "epsilon2~0.7,eta~1.5,start~0": "alpha together with eta; no stationary density",
        "base": "eta >= 1",
        "epsilon1~0,start~5": "an epsilon of 0",
        "epsilon1~1,start~stationary": "a stationary start",
    }.items():
        assert note in summary["note"][name]
    analytic = project.table("analytic/f.parquet")
    assert set(analytic["set"][np.isfinite(analytic["approx_variance"])]) == {
        "epsilon2~0.7,eta~0.5,start~0"
    }
    assert np.isfinite(project.table("exact/f.parquet")["exact_variance"]).all()
    assert set(project.table("exact/x.parquet")["source"]) == {"graded lattice"}
    assert len(list(project.results.glob("figures/*.png"))) == 8


@pytest.mark.slow
def test_a_users_window_wins_and_an_infinite_stationary_variance_withholds_nothing(tmp_path):
    study = """figures:
  given: &set {agents: 1e5, start: 10, epsilon: [0.1, 0.5, 1], alpha: 4, exponents: true,
               window: [1e-3, 3e-2]}
  papers: {<<: *set, window: null}
  high: {<<: *set, start: N-10, epsilon: 0.4}
"""
    project = Project(tmp_path, study)
    project.run()
    given, papers, high = (
        project.summary().query(f"figure == '{x}'") for x in ("given", "papers", "high")
    )
    assert given["window_start"].between(1e-3, 1.2e-3).all()
    assert given["window_stop"].between(2.5e-2, 3e-2).all()
    for rows in (given, papers):
        assert rows["gamma_theory"].tolist() == [0.5] * 3
        assert rows["verdict"].tolist()[1:] == ["confirmed"] * 2
        assert rows["approximation_error"].notna().all()
    assert papers["window_stop"].max() < 0.05
    assert high[["gamma_theory", "approximation_error"]].isna().all(axis=None)
    assert "inf%" not in (project.results / "summary.md").read_text()

    plotted = pd.read_csv(project.results / "plotted/given.csv").query("epsilon == 0.5")
    row = plotted.iloc[(plotted["t"] - 0.007).abs().argmin()]
    assert row["approx_variance"] == pytest.approx(row["exact_variance"], 0.01)
    assert plotted["stationary_variance"].isna().all()
    assert "Eq. (14)" in [line.get_label() for line in drawn(project, "given").axes[3].lines]


def test_the_target_of_a_downscaled_figure_brings_and_names_its_bias(tmp_path):
    project = Project(tmp_path, STUDY.replace("coalescent", "downscale").replace("[2, 4]", "2"))
    printed = project.run("small")
    case = nvmwf.VoterModel(10**5, 3, 4), 10, np.geomspace(1e-4, 1, 25)
    biased = nvmwf.expected_moments(*case, method="downscale", alpha=2)["variance"]
    bias = (biased / nvmwf.exact_moments(*case, alpha=2)["variance"]).max() - 1
    assert f"Largest bias of downscaling:\n  small: {bias:.0%} in the variance" in printed
    assert (project.results / "figures/downscale-bias.png").exists()


@pytest.mark.slow
def test_a_long_sweep_splits_into_pages_and_a_shorter_one_drops_them(project):
    project.edit("[2, 4]", str(list(range(2, 15))))
    project.edit("batch: 20", "batch: 40")
    project.run()
    assert b"/Count 2" in (project.results / "figures/small.pdf").read_bytes()
    assert (project.results / "figures/small.page2.png").exists()
    project.edit(", 14]", "]")
    project.run()
    assert not (project.results / "figures/small.page2.png").exists()


@pytest.mark.slow
def test_names_and_titles_stay_text_in_paths_plots_summary_and_report(tmp_path):
    title = '50% of $x_ <b>\\frac{ "it\'s" $; touch pwned {{ 1 }} `a`'
    name = "=1+1 ../../up; touch pwned $_%|<b>'"
    study = STUDY.replace("A small study", "'" + title.replace("'", "''") + "'")
    study = study.replace("  small:", f'  "{name}":') + 'results: "out; it\'s $HOME"\n'
    project = Project(tmp_path / "a b" / "c", study)
    project.results = project.folder / "out; it's $HOME"
    project.run()
    assert project.summary()["figure"][0] == "'" + name
    assert "<b>" not in (project.results / "summary.md").read_text()
    assert [path.parent for path in tmp_path.rglob("*.pdf")] == [project.results / "figures"]
    assert not list(tmp_path.rglob("pwned"))

    assert "ERROR" not in project.run("--report", "report.html")
    page = (project.folder / "report.html").read_text()
    assert html.escape("50% of $x_ <b>") in page.replace("\\u0026", "&")
    assert "<b>\\\\frac" not in page
    assert "subdiffusion" in page
    assert "data:image/png" in page
    assert not re.search(r"<(script|link)[^>]*(src|href)=.http", page)
