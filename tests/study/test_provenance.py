"""results/provenance lets a referee repeat a study."""

import hashlib
import shutil
from importlib import metadata

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import nvmwf
from nvmwf.study.config.reader import as_yaml, read_layer
from nvmwf.study.report import provenance
from nvmwf.study.store.tables import read_chunks, write_table
from projects import STUDY, Project, assert_same_numbers, planned, slow_with

FIT = "fits: {polls: {file: ../data/polls.csv, time: t, count: X, agents: 40, draws: 200}}\n"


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
    project.config, project.data = ["--config", *config], project.folder / "../data/polls.csv"
    return project


@pytest.fixture(scope="module")
def authored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("author") / "study"
    project = as_author(Project(folder, STUDY + FIT + "results: elsewhere\n"))
    project.data.parent.mkdir()
    counts = nvmwf.simulate(nvmwf.VoterModel(40, 2, 5), 10, np.arange(80) / 10, 1, seed=1)
    counts.to_csv(project.data)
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
    texts = "".join(text(authored, name) for name in provenance.TEXTS)
    assert str(authored.folder.parent) not in texts


@slow_with("authored")
def test_the_record_is_in_the_report(copy_of_authored):
    copy_of_authored.run("--report", "report.html", *copy_of_authored.config)
    report = (copy_of_authored.folder / "report.html").read_text(encoding="utf-8")
    assert all(f"provenance/{name}" in report for name in provenance.TEXTS)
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
    assert all(text(referee, name) == text(authored, name) for name in provenance.TEXTS)

    # Run from where it lies, the study reads the very folder that it writes.
    referee.command[-1] = "results/provenance/study.yaml"
    referee.run()
    assert "Nothing to be done" in referee.run()
    assert (referee.results / "provenance/polls.csv").exists()


@slow_with("authored")
def test_the_record_follows_a_change_of_the_data(copy_of_authored):
    project = copy_of_authored
    project.data.write_text(project.data.read_text() + "80,0,8.0,20,40\n")
    project.run(*project.config)
    assert text(project, "polls.csv") == project.data.read_text()


@pytest.mark.parametrize("name", provenance.TEXTS)
def test_a_users_file_is_left_alone(project, name):
    shutil.rmtree(folder := project.results / "provenance")
    folder.mkdir()
    (folder / name).write_text("mine")
    if name == "methods.md":
        assert f"did not write results/provenance/{name}" in project.run("--forcerun", "summary")
    assert "nvmwf did not write" in project.run("provenance", fails=True)
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]


@pytest.mark.slow
def test_an_edited_paragraph_is_the_users_until_it_is_moved(project):
    edited = text(project, "methods.md") + "My own words.\n"
    (methods := project.results / "provenance/methods.md").write_text(edited, encoding="utf-8")
    assert "results/provenance is not kept up to date" in project.run("--config", "runs=20")
    assert text(project, "methods.md") == edited
    methods.unlink()
    shutil.rmtree(project.results / "settings")
    project.run("--config", "runs=20")
    assert "20 runs" in text(project, "methods.md")


@pytest.mark.slow
def test_runs_keep_the_versions_that_drew_them(project):
    for batch in project.store():
        older = nvmwf.read_metadata(batch) | {"numpy_version": "1.26.0", "numba_version": "0.59.0"}
        write_table(batch, [*read_chunks(batch)], older)
    project.run("--config", "batch=15")
    assert {"numpy==1.26.0", "numba==0.59.0"} <= set(text(project, "requirements.txt").split())
    assert "llvmlite" not in text(project, "requirements.txt")
    project.run("--config", "batch=15", "runs=45")
    assert f"NumPy 1.26.0 and {np.__version__}" in text(project, "methods.md")
    assert f"numpy=={np.__version__}" in text(project, "requirements.txt")


def test_fitted_files_get_names_of_their_own(tmp_path):
    names = ["a/x.csv", "../b/x.csv", "../c/x.csv", "../b/x.csv", "../methods.md"]
    (folder := tmp_path / "study").mkdir()
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    fit = {"time": "t", "count": "X", "agents": 9}
    fits = {f"f{n}": fit | {"file": name} for n, name in enumerate(names)}
    found = provenance.data_names(planned(folder, as_yaml({"fits": fits})))
    assert [*found.values()] == ["a/x.csv", "x.csv", "f2-x.csv", "x.csv", "f4-methods.md"]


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
