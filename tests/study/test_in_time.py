"""Rates that depend on t, in a study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nvmwf
from nvmwf.study.config.layers import StudyError
from oracles import Z
from projects import Project, drawn, planned, slow_with

UP, DOWN = "(N-X)*(2+a*sin(2*pi*t)+X)", "X*(2-a*sin(2*pi*t)+N-X)"
STUDY = f"""\
runs: 200
batch: 100
times: {{stop: 1, points: 21, spacing: linear}}
figures:
  f:
    model:
      up: {UP}
      down: {DOWN}
    parameters: {{a: [0.5, 1]}}
    agents: 40
    start: 20
    densities: [1]
    trajectories: 2
    scan: a
    quantities: {{square: mean(x^2)}}
"""


@pytest.fixture(scope="module")
def periodic(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("periodic"), STUDY)
    project.run()
    assert project.drawn() == 4
    return project


@slow_with("periodic")
def test_a_study_agrees_with_the_exact_solution(periodic):
    scan = periodic.table("scans/f.parquet")
    assert scan["exact"][1] == pytest.approx(0.3888197425**2 + 0.0519844321, 1e-6)
    assert (periodic.summary()[["mean_distance", "variance_distance"]] < Z).all(axis=None)
    assert periodic.table("densities/f.parquet")["count"].sum() == 400


@slow_with("periodic")
def test_more_runs_continue_the_librarys(periodic, tmp_path):
    project = periodic.copy(tmp_path / "project")
    project.edit("runs: 200", "runs: 300")
    project.run("--omit-from", "figure")
    assert project.drawn() == 2
    model, times = nvmwf.RateModel(40, UP, DOWN, a=1), project.table("exact/f.parquet")["t"][:21]
    paths = nvmwf.simulate(model, 20, times, 300, seed=2021)
    pd.testing.assert_frame_equal(project.table("simulations/f/a~1"), paths, check_dtype=False)
    told = nvmwf.read_metadata(next(project.results.glob("store/*/*.parquet")))
    assert (told["source"], told["parameters"]["tolerance"]) == ("time steps", 0.005)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trajectories: 2", "spectrum: true", r":13: figures.f.spectrum: .*do not depend on t"),
        ("trajectories: 2", "time_averages: true", r"f.time_averages: .*do not depend on t"),
        ("mean(x^2)", "mean(x*t)", r"f.quantities.square: .*average"),
        ("mean(x^2)", "average(x/t)", r"f.quantities.square: .*averages (inf|nan)"),
        ("trajectories: 2", "method: gillespie", r"f.method: .*cannot follow rates"),
        ("trajectories: 2", "max_hours: 1e-9", r"raise max_hours"),
        ("[0.5, 1]", "[0.5, 9]", r"f.model.(up|down): .* at X = \d+ \(N = 40, a = 9, t = "),
        ("agents: 40", "agents: 1e9", r"f.agents: .*one factor that both rates share"),
        (
            "figures:",
            f"fits: {{g: {{file: study.yaml, time: t, value: X, agents: 9,\n"
            f"  model: {{up: '{UP}', down: X}}, parameters: {{a: 1}}}}}}\nfigures:",
            r"fits.g.model: .*depend on t",
        ),
    ],
)
def test_what_cannot_follow_t_is_refused_before_any_job(tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StudyError, match=message):
        planned(Path(), STUDY.replace(old, new))


@pytest.mark.slow
def test_passages_and_averages_in_a_scan(tmp_path):
    asked = "passage: {lower: 5, upper: 35}\n    quantities: {T: passage_mean, lag: average(x*t)}"
    study = STUDY.replace("quantities: {square: mean(x^2)}", asked).replace("stop: 1,", "stop: 6,")
    (project := Project(tmp_path, study)).run()
    scan = project.table("scans/f.parquet")
    assert scan.query("a == 1 and quantity == 'T'")["exact"].item() == pytest.approx(0.409651, 1e-5)
    assert (abs(scan["sampled"] - scan["exact"]) < Z * scan["sampled_se"]).all()


@pytest.mark.slow
def test_a_passage_without_a_mean_is_drawn_and_named(tmp_path):
    study = (
        "figures:\n  f: {model: {up: 0, down: X*(1-t)}, agents: 1, start: 1, passage: {lower: 0}}"
    )
    (project := Project(tmp_path, f"runs: 50\ntimes: [0.1, 0.5]\n{study}\n")).run()
    assert project.table("passage/f.parquet")["mean"].isna().all()
    assert (
        "cannot be given: the survival is still 0.6" in (project.results / "summary.md").read_text()
    )
    assert "not found" in drawn(project, "f-passage").axes[0].texts[0].get_text()


@pytest.mark.slow
def test_the_remedy_of_a_break_is_an_entry_that_mends_it(tmp_path):
    truth = nvmwf.RateModel(30, "(N-X)*(2+25*step(t-5)+X)", "X*(5+N-X)")
    study = "fits:\n  votes: {file: a b.csv, time: t, count: X, agents: 30, h: 1, draws: 100}\n"
    project = Project(tmp_path, study)
    series = nvmwf.simulate(truth, 9, np.arange(60) / 6, 1, seed=1)
    series.to_csv(project.folder / "a b.csv", index=False)
    (entry,) = [line for line in project.run().splitlines() if "step(t - date)" in line]
    project.edit("fits:\n", f"fits:\n{entry}\n")
    assert "By AIC, votes-change comes before votes" in project.run()
    assert "dropped by 3.68" in (project.results / "provenance/methods.md").read_text()
