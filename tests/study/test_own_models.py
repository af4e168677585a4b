"""Typed models, observables, scans and exact curves alone, in a study."""

import io
import time
from pathlib import Path

import numpy as np
import pytest

import nvmwf
from nvmwf.study.config.layers import StudyError
from nvmwf.study.terminal import Progress
from oracles import Z
from projects import Project, planned, recipes, slow_with

STUDY = """\
runs: 400
times: {stop: 12, points: 33, spacing: linear}
figures:
  scan:
    model:
      up: X * (N - X) * (1 + alpha / N)
      down: X * (N - X)
    parameters: {alpha: 2, b: 2}
    observable: b * x - 1
    agents: 20
    start: {start: 0, stop: N, points: 3}
    passage: {lower: 0, upper: N}
    densities: [12]
    density_axes: linear
    scan: start
"""


@pytest.mark.slow
def test_a_scan_of_a_typed_model(tmp_path):
    project = Project(tmp_path, STUDY)
    assert "Scan of start, 3 sets: results/scans/scan.parquet" in project.run()
    table = project.table("scans/scan.parquet")
    assert [*table] == ["set", "start", "quantity", "exact", "sampled", "sampled_se"]
    exact = table.pivot(index="start", columns="quantity", values="exact")
    fixation = [(1 - 1.1**-start) / (1 - 1.1**-20) for start in (0, 10, 20)]
    np.testing.assert_allclose(exact["upper_probability"], fixation, 1e-10)
    np.testing.assert_allclose(exact["mean"], 2 * np.array(fixation) - 1, 1e-8)
    assert exact["passage_mean"][[0, 20]].tolist() == [0, 0]
    assert (abs(table["sampled"] - table["exact"]) <= Z * table["sampled_se"] + 1e-9).all()

    ends = project.table("densities/scan.parquet").query("set == 'start~10' and absorbed")
    masses = ends["exact_density"] * (ends["right"] - ends["left"])
    np.testing.assert_allclose(masses, [1 - fixation[1], fixation[1]], 1e-8)
    summary = (project.results / "summary.md").read_text()
    assert f"{exact['passage_mean'][10]:.4g}" in summary
    assert "not applicable" not in summary

    project.edit("X * (N - X) * (1 + alpha / N)", "X*(N-X)*(1+alpha/N)")
    assert project.rerun() == set()
    project.run("--report", "report.html")
    page = (tmp_path / "report.html").read_text()
    assert 'data-path="results/figures/scan-scan.png"' in page.replace("\\", "")


@pytest.mark.slow
def test_exact_curves_alone(tmp_path):
    study = """\
runs: 0
times: {stop: 8, points: 17, spacing: linear}
figures:
  flat:
    agents: 200
    start: N/2
    epsilon: 1
    densities: [8]
    density_axes: linear
    spectrum: true
    time_averages: true
    passage: {upper: N}
"""
    project = Project(tmp_path, study)
    mean = nvmwf.first_passage(nvmwf.VoterModel(200, 1, 1), 100, upper=200).mean
    assert f"base: mean time {mean:.4g}, upper end 1\n" in project.run()
    assert not project.store()
    assert project.table("moments/flat.parquet")["mean"].isna().all()
    densities = project.table("densities/flat.parquet")
    np.testing.assert_allclose(densities["stationary_density"], 200 / 201, 1e-12)
    np.testing.assert_allclose(densities["exact_density"], 200 / 201, 1e-6)


@pytest.mark.slow
def test_every_analysis_takes_a_named_model_and_a_formula(tmp_path):
    study = """\
runs: 300
times: {stop: 16, points: 65, spacing: linear}
figures:
  q:
    model: q-voter
    parameters: {q: 2, p: [0.2, 0.5]}
    agents: 100
    start: N/2
    observable: abs(2*x - 1)
    densities: [1, 16]
    trajectories: 2
    spectrum: true
    time_averages: true
    exponents: true
    window: [0.25, 2]
    passage: {lower: 40, upper: 60}
"""
    project = Project(tmp_path, study)
    assert "Exponents:" in project.run()
    assert len([*project.results.glob("figures/q*.png")]) == 7
    summary = project.summary()
    assert (summary[["mean_distance", "variance_distance"]] < Z).all(axis=None)
    assert summary["gamma_exact"].between(summary["gamma_low"], summary["gamma_high"]).all()
    bins = project.table("densities/q.parquet")
    expected = 300 * bins["exact_density"] * (bins["right"] - bins["left"])
    assert (abs(bins["count"] - expected) < Z * np.sqrt(expected + 1)).all()


def test_a_range_gives_evenly_spaced_sets(tmp_path):
    def sets(text):
        return [*planned(tmp_path, text).figures["scan"].sets]

    fixed = STUDY.replace("{start: 0, stop: N, points: 3}", "5").replace("    scan: start\n", "")
    even = fixed.replace("alpha: 2", "alpha: {start: -0.1, stop: 0.2, points: 4}")
    assert sets(even) == ["alpha~-0.1", "alpha~0", "alpha~0.1", "alpha~0.2"]
    log = fixed.replace("agents: 20", "agents: {start: 10, stop: 1000, points: 3, spacing: log}")
    assert sets(log) == ["agents~10", "agents~100", "agents~1000"]


def test_a_range_of_states_drops_only_what_rounding_repeats(tmp_path):
    def sets(text):
        return [*planned(tmp_path, text).figures["scan"].sets]

    rounded = "{start: 1, stop: N, points: 20, spacing: log}"
    starts = STUDY.replace("{start: 0, stop: N, points: 3}", rounded)
    distinct = np.unique(np.geomspace(1, 100, 20).round().astype(int))
    assert sets(starts.replace("agents: 20", "agents: 100")) == [f"start~{x}" for x in distinct]
    with pytest.raises(StudyError, match="listed twice"):
        sets(starts.replace("alpha: 2", "alpha: [2, 2]"))


def test_the_spacing_of_a_formula_is_no_part_of_the_stores_key(tmp_path):
    fixed = STUDY.replace("{start: 0, stop: N, points: 3}", "5").replace("    scan: start\n", "")
    keys = [
        set(
            map(
                repr,
                recipes(planned(tmp_path, fixed.replace("down: X * (N - X)", f"down: {down}"))),
            )
        )
        for down in ("X * (N - X)", "X*( N-X )", "X * (N - X) * 2")
    ]
    assert keys[0] == keys[1]
    assert not keys[0] & keys[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 + alpha /", "1 + alpah /", r":6: figures.scan.model.up: .*did you mean alpha"),
        ("down: X * (N - X)", "down: X * (5 - X)", r":7: figures.scan.model.down: .* at X = 6"),
        ("b: 2}", "b: 2, c: 1}", r":8: figures.scan.parameters.c: c is in no formula"),
        (
            "b * x - 1",
            "b * x * t",
            r":9: figures.scan.observable: .*only up, down and average.* may depend on t",
        ),
        ("scan: start", "scan: b", r":15: figures.scan.scan: b is not swept.*use one of start"),
        ("points: 3}", "point: 3}", r":11: figures.scan.start: as a range needs"),
        ("runs: 400", "runs: 1", r":1: runs: .*or 0 for exact curves alone"),
        ("down: X * (N - X)", "dawn: X", r":5: figures.scan.model: needs the keys up and down"),
        ("agents: 20", "agents: 1e11", r":10: figures.scan.agents: .*at most 1e\+10 agents"),
        ("agents: 20", "agents: 20\n    alpha: 2", r"alpha: stands under parameters too"),
    ],
)
def test_a_mistake_names_its_place(tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StudyError, match=message):
        planned(Path(), STUDY.replace(old, new))


def test_the_progress_bar_never_runs_backwards():
    progress, shares = Progress({"simulate": 10}, io.StringIO()), []
    for job, seconds in enumerate([0.1, 0.1, 0.1, 50]):
        progress.start(job, "simulate", time.time() - seconds)
        progress.show()
        shares.append(progress._bar.n)
        progress.finish(job, time.time())
        progress.show()
        shares.append(progress._bar.n)
    assert shares == sorted(shares)
    assert shares[-1] > 0.3


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    study = """\
runs: 0
times: [1, 5]
figures:
  dying:
    model: {up: 2*X*(N-X)/N, down: X}
    agents: [100, 1000, 4000]
    start: 10
    passage: {lower: 0}
    scan: agents
  stuck:
    model: {up: X*(N-X)/N, down: "X*min(1,abs(X-2002))"}
    agents: 6000
    start: N/2
  full: {model: {up: 200, down: X}, agents: 100, start: 0}
"""
    project = Project(tmp_path_factory.mktemp("awkward"), study)
    project.output = project.run()
    return project


@slow_with("awkward")
def test_a_mean_that_overflows_is_named(awkward):
    assert "dying agents~4000: the mean passage time exceeds 1e300" in awkward.output
    assert "exceeds 1e300" in (awkward.results / "summary.md").read_text()


@slow_with("awkward")
def test_a_law_that_was_cut_is_named(awkward):
    assert "full base: the probability presses on X = N = 100" in awkward.output


@slow_with("awkward")
def test_an_overflow_spares_the_rest_of_a_scan(awkward):
    means = awkward.table("scans/dying.parquet").query("quantity == 'passage_mean'")["exact"]
    models = [nvmwf.RateModel(agents, "2*X*(N-X)/N", "X") for agents in (100, 1000)]
    np.testing.assert_equal(
        [*means], [*(nvmwf.first_passage(m, 10, 0).mean for m in models), np.nan]
    )


@slow_with("awkward")
def test_a_chain_that_is_stuck_has_no_stationary_values(awkward):
    assert (
        nvmwf.read_metadata(awkward.results / "exact/stuck.parquet")["stationary"]["base"] is None
    )


def test_a_csv_file_has_no_metadata(finished):
    with pytest.raises(ValueError, match=r"summary\.csv is no Parquet file"):
        nvmwf.read_metadata(finished.results / "summary.csv")
