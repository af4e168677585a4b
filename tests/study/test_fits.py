import gzip
import json
import os
import re

import numpy as np
import pandas as pd
import pytest

import nvmwf
from nvmwf.study.plan import needs
from projects import Project, drawn, planned, slow_with

STUDY = """\
fits:
  support:
    file: data/series.csv
    time: t
    count: yes
    where: {house: no}
    agents: 40
    epsilon1: 2
    during: [0, 10]
    run: false
    draws: 300
    priors: {h: [0.1, 10]}
"""
OUTPUTS = {f"{folder}/support.parquet" for folder in ("fits", "posterior", "residuals", "states")}
DATA = "studies/data/series.csv"


def counts():
    return nvmwf.simulate(nvmwf.VoterModel(40, 2, 5), 10, np.arange(80) / 10, 1, seed=1)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The study lies in a folder below the one in which it is run."""
    project = Project(tmp_path_factory.mktemp("fitted"))
    (project.folder / DATA).parent.mkdir(parents=True)
    counts().assign(yes=lambda paths: paths["X"], house="no").to_csv(project.folder / DATA)
    (project.folder / "studies/study.yaml").write_text(STUDY)
    project.command[-1] = "studies/study.yaml"
    project.written = project.rerun()
    return project


@pytest.fixture
def copy_of_fitted(fitted, tmp_path):
    project = fitted.copy(tmp_path / "project")
    project.command = fitted.command
    return project


@slow_with("fitted")
def test_a_fit_writes_its_files(fitted):
    assert fitted.written == OUTPUTS | {
        "fits/support.txt",
        "series/support.csv",
        "figures/support-fit.pdf",
        "figures/support-fit.png",
        "plotted/support-fit.csv",
    }
    assert fitted.table("posterior/support.parquet").shape == (300, 2)


@slow_with("fitted")
def test_a_fit_is_the_librarys(fitted):
    fit = nvmwf.fit_model(counts(), 40, epsilon1=2)
    assert fitted.table("fits/support.parquet").to_dict() == fit.parameters.to_dict()
    assert fit.summary().splitlines()[1] in fitted.output
    assert "look normal and independent" in fitted.output


@slow_with("fitted")
def test_the_csv_of_a_fit_holds_what_is_drawn(fitted):
    plotted = pd.read_csv(fitted.results / "plotted/support-fit.csv")
    series, *_, residuals, _ = drawn(fitted, "support-fit").axes
    for axes, column in ((series, "observed"), (residuals, "residual")):
        np.testing.assert_allclose(axes.lines[-1].get_xydata(), plotted[["t", column]].dropna())


@slow_with("fitted")
def test_a_fit_is_in_the_report(copy_of_fitted):
    copy_of_fitted.run("--report", "report.html")
    estimate = nvmwf.fit_model(counts(), 40, epsilon1=2).summary().splitlines()[1]
    assert estimate in (copy_of_fitted.folder / "report.html").read_text()


@slow_with("fitted")
def test_a_new_date_of_its_file_does_not_redo_a_fit(copy_of_fitted):
    os.utime(copy_of_fitted.folder / DATA)
    assert copy_of_fitted.rerun("support") == set()


@slow_with("fitted")
def test_new_rows_under_an_old_date_redo_a_fit(copy_of_fitted):
    project, file = copy_of_fitted, copy_of_fitted.folder / DATA
    file.write_text(file.read_text() + "99,0,9.0,1,40,,no\n99,0,9.5,1,40,1,no\n")
    os.utime(file, (0, 0))
    project.forget()
    assert project.rerun("results/fits/support.parquet") >= OUTPUTS
    assert len(project.table("residuals/support.parquet")) == 80
    assert "left out 1 incomplete rows" in project.output


@slow_with("fitted")
def test_an_impossible_new_row_is_named(copy_of_fitted):
    file = copy_of_fitted.folder / DATA
    rows = "99,0,9.0,1,40,,no\n99,0,9.5,1,40,1,no\n99,0,9.7,1,40,41,no\n"  # the first is left out
    file.write_text(file.read_text() + rows)
    assert "series.csv:84: yes: 41 exceeds agents" in copy_of_fitted.run(fails=True)


@slow_with("fitted")
def test_a_file_that_is_dated_in_the_future_is_fitted(copy_of_fitted):
    file = copy_of_fitted.folder / DATA
    file.write_text(file.read_text() + "99,0,9.5,1,40,1,no\n")
    os.utime(file, (4e9, 4e9))
    assert copy_of_fitted.rerun("results/fits/support.parquet") >= OUTPUTS
    assert file.stat().st_mtime == 4e9


@slow_with("fitted")
def test_a_users_text_at_the_path_of_a_fit_is_kept(copy_of_fitted):
    (copy_of_fitted.results / "fits/support.txt").write_text("mine")
    copy_of_fitted.run("results/fits/support.txt")
    assert copy_of_fitted.replaced() == {"fits/support.txt": b"mine"}


@pytest.mark.parametrize("target", [(), ("support",), ("--delete-all-output",)])
def test_data_that_lies_at_an_output_is_refused_and_left_there(project, target):
    counts().to_csv(file := project.results / "summary.csv")
    data, fit = file.read_bytes(), "{file: results/summary.csv, time: t, count: X, agents: 40}"
    project.edit("figures:", f"fits: {{support: {fit}}}\nfigures:")
    said = project.run(*target, fails=True)
    assert "results/summary.csv is fitted, but the study writes there: copy it elsewhere" in said
    assert file.read_bytes() == data


def test_without_two_fits_of_the_same_rows_there_is_no_comparison(project):
    assert "a comparison needs two fits" in project.run("comparison", fails=True)
    counts().to_csv(project.folder / "counts.csv")
    for other, is_compared in (("X", True), ("N", False)):
        a, b = (f"{{file: counts.csv, time: t, count: {x}, agents: 40}}" for x in ("X", other))
        plan = project.run("-n", "--config", f"fits={{a: {a}, b: {b}}}")
        assert ("results/comparison.csv" in plan) == is_compared


@pytest.mark.parametrize("name", ["fit", "all", "simulate"])
def test_a_figure_may_be_named_like_a_rule(project, name):
    project.edit("  small:", f"  {name}:")
    assert f"results/figures/{name}.png" in project.run("-n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("data/", "nowhere/", "study.yaml:3: fits.support.file: nowhere/series.csv is no file"),
        (
            "draws: 300",
            "free: [h, epsilon1]",
            "study.yaml:8: fits.support.epsilon1: epsilon1 is both",
        ),
    ],
)
def test_a_mistake_in_a_fit_is_named(tmp_path, old, new, message):
    assert message in Project(tmp_path, STUDY.replace(old, new)).run(fails=True)


@pytest.mark.slow
def test_fits_of_the_same_rows_are_compared(tmp_path):
    study = """\
fits:
  typed: &rows
    file: sweep.csv
    time: t
    count: k
    size: 200
    agents: 100
    start: N/10
    draws: 200
    model: {up: X * (N - X) * (h + s / N), down: X * (N - X) * h}
    parameters: {s: 0.1, h: 0.005}
    free: [s]
    bounds: {s: [0, inf]}
    priors: {s: [0.05, 5]}
  drift: {<<: *rows, model: null, parameters: {epsilon1: 0, epsilon2: 0}, free: [h],
          bounds: {}, priors: {}}
  level: {file: sweep.csv, time: t, value: k, agents: 1e9, epsilon1: 2, epsilon2: 2,
          alpha: 1, scale: 200, draws: 200}
"""
    counts = [22, 33, 52, 66, 95, 121, 140, 166]
    (tmp_path / "sweep.csv").write_text(
        "t,k\n" + "".join(f"{t},{k}\n" for t, k in enumerate(counts))
    )
    project = Project(tmp_path, study)
    assert "By AIC, typed comes before drift" in project.run()

    series = nvmwf.read_series(tmp_path / "sweep.csv", "t", count="k", size=200)
    model = nvmwf.named_model("selection", 100, epsilon1=0, epsilon2=0, h=0.005, s=0.1)
    fits = {
        "drift": nvmwf.fit_model(series, 100, ["h"], epsilon1=0, epsilon2=0, start=10),
        "typed": nvmwf.fit_model(series, model=model, free=["s"], start=10),
    }
    expected = nvmwf.compare_fits(fits)
    compared = pd.read_csv(project.results / "comparison.csv")
    pd.testing.assert_frame_equal(compared[expected.columns], expected, atol=1e-4)
    assert project.table("residuals/level.parquet")["y"].tolist() == counts[1:]

    project.study.write_text(study.partition("  drift:")[0])
    left = "figures/drift-fit.png, figures/level-fit.png, comparison.csv, fits/drift.txt"
    assert f"Left over in results, and not updated: {left}" in project.run()


@pytest.mark.slow
def test_the_readers_keys_in_a_study_full_of_markup_stay_text_in_the_report(tmp_path):
    markup = "</script><!--<script><img src=x id=intruder>"
    study = f"""\
runs: 0
times: [1, 2]
figures:
  "a{markup}":
    title: "{markup}"
    agents: 20
    start: 3
    epsilon: 2
fits:
  "b{markup}": &fit
    title: "{markup}"
    file: "x</script><!--.gz"
    time: "#1"
    count: "{markup}"
    size: ["#2", other]
    ago: true
    agents: 50
    free: [h]
    parameters: {{epsilon1: 1, epsilon2: 1}}
    draws: 100
  "c{markup}": *fit
"""
    project = Project(tmp_path, study)
    (tmp_path / "x<").mkdir()
    rows = f"# age,{markup},other\n40,1,39\n20,14,26\n5,30,10\nnote,,\n"
    (tmp_path / "x</script><!--.gz").write_bytes(gzip.compress(rows.encode()))
    project.run()
    states = project.table(next(project.results.glob("states/b*")))
    assert states[["t", "observed"]][:3].to_numpy().tolist() == [[0, 0.025], [20, 0.35], [35, 0.75]]

    project.run("--report", "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "id=intruder" in page
    assert not re.search("</script><!--|<!--<script|<img src=x", page)
    project.results.rename(tmp_path / "x</script>")
    said = project.run("--report", "report.html", "--config", "results=x</script>", fails=True)
    assert "a report cannot hold a path with </script" in said


@pytest.mark.slow
def test_a_study_takes_iso_dates_and_reports_a_failed_check(tmp_path):
    study = """\
fits:
  cases:
    file: cases.csv
    time: day
    count: total
    agents: 400
    model: {up: a + (b - a) * step(t / 7 - date), down: 0}
    parameters: {a: 4, b: 4, date: 2020-01-05}
    bounds: {date: [2020-01-03, 2020-02-05]}
    draws: 200
"""
    events = np.random.default_rng(1).poisson(np.repeat([2, 9], 20))
    events[30] = 45
    days = np.datetime64("2020-01-01") + np.arange(41)
    pd.DataFrame({"day": days, "total": np.cumsum([0, *events])}).to_csv(tmp_path / "cases.csv")
    project = Project(tmp_path, study)
    project.run("all", "provenance")
    table = project.table("fits/cases.parquet").set_index("parameter")
    assert table.loc["date", "low"] < 20 / 7 < table.loc["date", "high"]
    assert "shape" in table.loc["date", "failed_checks"]
    methods = (project.results / "provenance/methods.md").read_text()
    assert re.search(r"The model fails the check of .*shape \(p = \de-", methods)
    bars = pd.read_csv(project.results / "plotted/cases-fit.csv").query("parameter == 'date'")
    since = (pd.to_datetime(bars["left_date"]) - pd.Timestamp("2020-01-01")) / pd.Timedelta("7D")
    np.testing.assert_allclose(since, bars["left"], atol=1e-5)


def test_a_cluster_grants_a_fit_time_for_its_rows_and_for_t(tmp_path):
    def minutes(rows, up):
        (tmp_path / "rows.csv").write_text("t,k\n" + "".join(f"{t},5\n" for t in range(rows)))
        model = {"model": {"up": up, "down": "b*X"}, "parameters": {"a": 1, "b": 1}}
        fit = {"file": "rows.csv", "time": "t", "count": "k", "size": 100, "agents": 1e4, **model}
        return needs.fitting(planned(tmp_path, json.dumps({"fits": {"f": fit}})), "f").minutes

    assert minutes(100, "a*(N-X)") < 30 < 120 < minutes(10_000, "a*(N-X)")
    assert minutes(300, "a*(N-X)*(2+sin(t))") > 120
