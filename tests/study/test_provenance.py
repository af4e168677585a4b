"""results/provenance lets a referee repeat a study."""

import hashlib
import re
import shutil
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import nvmwf
from nvmwf.fitting.data import write_series
from nvmwf.study.config.layers import as_yaml, read_layer
from projects import STUDY, Project, assert_same_numbers, slow_with

FIT = """fits:
  polls: {file: ../data/survey.csv, time: t, count: X, where: {who: Ann}, agents: 40, draws: 200}
"""
FILES = ("study.yaml", "requirements.txt", "methods.md")


def text(project, name):
    return (project.results / "provenance" / name).read_text(encoding="utf-8")


def test_the_versions_are_recorded(finished):
    versions = dict(line.split("==") for line in text(finished, "requirements.txt").splitlines())
    assert {"nvmwf", "scipy", "snakemake", "llvmlite"} <= versions.keys()
    assert all(metadata.version(name) == version for name, version in versions.items())
    assert "pytest" not in versions
    for batch in finished.store():
        recorded = nvmwf.read_metadata(batch)
        assert [recorded[f"{x}_version"] for x in ("numpy", "numba")] == [
            versions["numpy"],
            versions["numba"],
        ]


def test_the_methods_are_recorded(finished):
    for words in (
        "N = 100000; X(0) = 10; epsilon1 = 3; epsilon2 = 4",
        "alpha = 2 or 4",
        "40 runs were drawn with the seed 5",
        "`coalescent`",
        "relative error below 1e-",
        "Phys. Rev. E 103, 032154",
    ):
        assert words in text(finished, "methods.md")


def as_author(project):
    """Give the project data beside its folder, a results folder of its own, and a `--config`."""
    project.results = project.folder / "elsewhere"
    config = ["seed=9", "figures={small: {alpha: [3], passage: {upper: 50}}}"]
    project.config, project.data = ["--config", *config], project.folder / "../data/survey.csv"
    return project


@pytest.fixture(scope="module")
def authored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("author") / "study"
    project = as_author(Project(folder, STUDY + FIT + "results: elsewhere\n"))
    project.data.parent.mkdir()
    counts = nvmwf.simulate(nvmwf.VoterModel(40, 2, 5), 10, np.arange(80) / 10, 1, seed=1)
    private = pd.concat([counts.assign(who="Ann"), counts[:1].assign(who="Bob", t=77.125)])
    private.assign(phone="555-0199").to_csv(project.data)
    project.run(*project.config)
    return project


@pytest.fixture
def copy_of_authored(authored, tmp_path):
    return as_author(Project(shutil.copytree(authored.folder.parent, tmp_path / "copy") / "study"))


@slow_with("authored")
def test_the_record_has_what_the_command_line_changed(authored):
    assert "thresholds upper = 50" in text(authored, "methods.md")
    assert yaml.safe_load(text(authored, "study.yaml"))["seed"] == 9


@slow_with("authored")
def test_the_record_knows_the_data_by_checksum_not_by_path(authored):
    assert hashlib.sha256(authored.data.read_bytes()).hexdigest() in text(authored, "methods.md")
    texts = "".join(text(authored, name) for name in FILES)
    assert str(authored.folder.parent) not in texts


@slow_with("authored")
def test_the_record_holds_nothing_of_the_file_but_the_series(authored):
    files = filter(Path.is_file, (authored.results / "provenance").rglob("*"))
    assert not re.search(r"555-0199|phone|Ann|Bob|77\.125", "".join(map(Path.read_text, files)))
    series = pd.read_csv(authored.results / "provenance/polls.csv")
    assert series.equals(pd.read_csv(authored.data)[["t", "X"]][:80])


@slow_with("authored")
def test_the_series_goes_with_its_fit(copy_of_authored):
    project, folder = copy_of_authored, copy_of_authored.results / "provenance"
    (folder / "notes.txt").write_text("mine")
    # As release 1.3.0 left it.
    shutil.copy(project.data, folder)
    (folder / ".written").mkdir()
    (folder / ".written/survey.csv").write_text("[]")
    project.run("provenance", *project.config, "fits={polls: null}")
    assert {path.name for path in folder.glob("[!.]*")} == {*FILES, "notes.txt"}
    assert project.replaced() == {
        "provenance/survey.csv": project.data.read_bytes(),
        "provenance/.written/survey.csv": b"[]",
    }


@slow_with("authored")
def test_the_record_is_in_the_report(copy_of_authored):
    copy_of_authored.run("--report", "report.html", *copy_of_authored.config)
    report = (copy_of_authored.folder / "report.html").read_text(encoding="utf-8")
    assert all(f"provenance/{name}" in report for name in FILES)
    assert "Fit requirements" not in report


@pytest.fixture
def data_moved_away(authored):
    moved = authored.data.rename(authored.data.with_name("moved.csv"))
    yield
    moved.rename(authored.data)


@slow_with("authored")
@pytest.mark.usefixtures("data_moved_away")
def test_the_record_gives_the_same_tables_in_an_empty_folder(authored, tmp_path):
    referee = Project(shutil.copytree(authored.results / "provenance", tmp_path / "referee"))
    referee.run()
    assert_same_numbers(referee, authored)
    for name in ("study.yaml", "requirements.txt", "polls.csv"):
        assert text(referee, name) == text(authored, name)

    referee.command[-1] = "results/provenance/study.yaml"
    assert "provenance/polls.csv is fitted, but the study writes there" in referee.run(fails=True)
    assert text(referee, "polls.csv") == text(authored, "polls.csv")


@pytest.mark.slow
def test_a_study_without_fits_runs_from_where_it_is_recorded(project):
    project.command[-1] = "results/provenance/study.yaml"
    assert "Nothing to be done" in project.run()
    project.run("--config", "runs=20")
    assert "runs: 20" in text(project, "study.yaml")


@slow_with("authored")
def test_a_file_that_is_saved_during_its_fit_is_not_recorded_beside_it(copy_of_authored):
    project, log = copy_of_authored, copy_of_authored.results / "logs/fit/polls.log"
    before = project.data.read_bytes()
    log.unlink()
    with project.start("--cores=1", "--forcerun", "fit", *project.config) as running:
        while not (log.exists() and "Read 80" in log.read_text()):
            assert running.poll() is None
            time.sleep(0.005)
        project.data.write_bytes(before + b"80,0,8.0,20,40,Ann,1\n")
        running.communicate()
    assert running.returncode == 0
    assert hashlib.sha256(before).hexdigest() in text(project, "methods.md")
    assert len(text(project, "polls.csv").splitlines()) == 81

    project.run(*project.config)
    assert hashlib.sha256(project.data.read_bytes()).hexdigest() in text(project, "methods.md")
    assert len(text(project, "polls.csv").splitlines()) == 82


@pytest.mark.slow
def test_another_scipy_computes_every_table_before_it_is_named(project):
    (upgraded := project.folder / "site/scipy-99.0.dist-info").mkdir(parents=True)
    (upgraded / "METADATA").write_text("Name: scipy\nVersion: 99.0\n")
    project.variables = {"PYTHONPATH": str(upgraded.parent)}
    tables = {name for name in project.stamps() if not name.startswith(("store", "provenance"))}
    assert project.rerun() >= tables
    assert "scipy==99.0" in text(project, "requirements.txt")
    assert len(project.store()) == 8


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_series_is_read_back_as_it_was_written(tmp_path, seed):
    rng = np.random.default_rng(seed)
    steps = np.cumsum(rng.integers(1, 2000, rows := rng.integers(2, 30)))
    times = [
        steps + 20170000,
        steps * rng.random() * 10.0 ** rng.integers(-9, 9),
        np.datetime64("1851-03-04") + steps,
        np.datetime64("2021-03-04T11:30") + 30 * steps,
        np.datetime64("1999-12-31T23:59:59.250") + 250 * steps,
    ][seed % 5]
    table = pd.DataFrame({"when": times, "k": rng.integers(1, 9, rows), "of": 9})
    table["y"] = rng.random(rows)
    table["line"] = rng.choice([["a", "B 2", "c,d"], [3, 20, 100]][seed % 2], rows)
    table.to_csv(tmp_path / "given.csv", index=False)
    kinds = [{"count": "k"}, {"value": "y"}, {"count": "k", "size": "of", "run": "line"}]
    options = kinds[seed % 3] | ({"time_format": "number"} if seed % 5 < 2 else {})
    series = nvmwf.read_series(tmp_path / "given.csv", "when", **options)
    again = nvmwf.read_series(tmp_path / "kept.csv", **write_series(series, tmp_path / "kept.csv"))
    pd.testing.assert_frame_equal(again, series, check_exact=True)
    assert again.attrs.get("origin") == series.attrs.get("origin")


WORDS = st.sampled_from(
    ["null", "~", "<<", "1.10", "010", "no", "1e5", "#1", "a: b", "", "1,5", "="]
)
TEXTS = WORDS | st.text(st.characters(exclude_categories=("C", "Z"), include_characters=" "))
KEYS = TEXTS.filter(lambda key: key != "<<")
VALUES = st.recursive(
    st.none() | TEXTS, lambda x: st.lists(x) | st.dictionaries(KEYS, x), max_leaves=6
)


@given(st.dictionaries(KEYS, VALUES, min_size=1))
def test_a_study_is_read_back_as_it_was_written(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "written.yaml"
    path.write_text(as_yaml(values), encoding="utf-8")
    assert read_layer(path, "study").values == values
