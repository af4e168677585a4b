"""The workflow on other people's computers, and beside Snakemake's own options."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from nvmwf.study.config.layers import StudyError, read_sources
from nvmwf.study.plan.study import Study
from oracles import ROOT
from projects import NVMWF, STUDY, Project, stored

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_an_environment_whose_path_a_shell_would_split(tmp_path):
    project = Project(tmp_path / "Ann's Drive (work)", STUDY)
    (environment := project.folder / ".venv").symlink_to(sys.prefix)
    project.command[0] = environment / Path(sys.executable).relative_to(sys.prefix)
    project.run("results/analytic/small.parquet")
    assert len(project.table("analytic/small.parquet")) == 50


def test_multiprocessing_still_finds_that_python(tmp_path):
    """On macOS even a progress bar starts a process that way."""
    (environment := tmp_path / "My Drive").symlink_to(sys.prefix)
    program = """from nvmwf.study.launch import call_python_by_name
call_python_by_name()
import multiprocessing.spawn, os
assert os.path.isfile(multiprocessing.spawn.get_executable())"""
    python = environment / Path(sys.executable).relative_to(sys.prefix)
    subprocess.run([python, "-c", program], check=True)


@pytest.mark.slow
def test_a_matplotlibrc_changes_no_picture(project, finished):
    project.may_fork = False  # Matplotlib reads the file when it is imported
    (project.folder / "matplotlibrc").write_text("axes.labelsize: 30\naxes.grid: True\n")
    assert "figures/small.png" in project.rerun("small", "--forcerun", "figure")
    for name in ("figures/small.png", "figures/small.pdf"):
        assert (project.results / name).read_bytes() == (finished.results / name).read_bytes()


@pytest.mark.slow
def test_a_report_in_the_c_locale(project):
    project.variables = ASCII
    project.edit("A small study", "About γ")
    project.run()
    project.run("--report", "report.html")
    assert ": the exponent of the variance" in (project.folder / "report.html").read_text(
        encoding="utf-8"
    )
    project.edit("  small:", "  γ:")
    assert "this locale cannot name a file so: set PYTHONUTF8=1" in project.run(fails=True)


@pytest.mark.slow
@pytest.mark.parametrize("is_plain", [False, True], ids=["nvmwf", "snakemake"])
def test_a_terminal_that_lacks_a_character(project, is_plain):
    project.edit("  small:", "  γ:")
    if is_plain:
        project.use_own_checkout()
    project.variables |= {"PYTHONIOENCODING": "cp1252"}
    assert r"results/figures/\u03b3.pdf" in project.run("γ")


def statuses(project):
    rows = [line.split("\t") for line in project.run("--summary").splitlines()]
    return {(row[-2], row[-1]) for row in rows if row[0].startswith("results/")}


def assert_snakemake_finds_nothing_changed(project):
    assert statuses(project) == {("ok", "no update")}
    assert "results/" not in project.run("--list-changes", "input")
    (project.folder / "mine").mkdir(exist_ok=True)
    (project.folder / "mine/config.yaml").write_text("latency-wait: 30")
    assert project.rerun("--workflow-profile", "mine") == set()
    assert "Nothing to be done" in project.output


def test_snakemake_agrees_that_a_finished_study_is_up_to_date(project):
    assert_snakemake_finds_nothing_changed(project)


@pytest.mark.slow
def test_it_still_agrees_after_a_forced_run(project):
    project.run("--forcerun", "simulate")
    assert_snakemake_finds_nothing_changed(project)


@pytest.mark.slow
def test_it_still_agrees_after_a_change(project):
    project.edit("epsilon1: 3", "epsilon1: 5")
    assert {plan for _, plan in statuses(project)} == {"update pending"}
    assert len(stored(project.rerun("--workflow-profile", "mine"))) == 4
    assert_snakemake_finds_nothing_changed(project)


@pytest.mark.slow
def test_with_directory_the_paths_lead_there_from_where_the_user_stands(project, tmp_path):
    user = Project(tmp_path)
    user.command = [*NVMWF, "project/study.yaml", "--directory", "project"]
    paths = re.findall(r": (\S*results/\S+)", user.run("--forcerun", "summary"))
    assert len(paths) == 4
    assert all((tmp_path / path).exists() for path in paths)


@pytest.mark.slow
def test_with_directory_a_failed_job_shows_its_log(project, tmp_path):
    project.edit("agents: 100000", "agents: 1e9")
    project.edit("epsilon1: 3\n    epsilon2: 4", "epsilon: 1e5")
    user = Project(tmp_path)
    user.command = [*NVMWF, "project/study.yaml", "results/exact/small.parquet", "-d", "project"]
    output = user.run(fails=True)
    assert (tmp_path / re.search(r"--- (.*)", output)[1]).exists()
    assert "drift is too strong" in output


@pytest.mark.parametrize(
    ("study", "entry", "spelling"),
    [
        ("config.yaml", "epsilon2=6", "figures={fig7: {epsilon2: 6}}"),
        ("config.yaml", "alpha=[2, 3]", "figures={fig1: {alpha: [2, 3]}}"),
        ("config.yaml", "epsilon=2", "figures={fig1: {epsilon: 2, epsilon1: null, mu: null}}"),
        ("config.yaml", "X0=20", "figures={fig1: {start: 20}}"),
        ("config.yaml", "stop=1", "times={stop: 1}"),
        ("config.yaml", "dpi=300", "style={dpi: 300}"),
        ("examples/bimodal.yaml", "epsilon2=6", "epsilon2: 6"),
        ("examples/scaled.yaml", "g=3", "{parameters: {g: 3}, overlay: null}"),
    ],
)
def test_a_misplaced_key_gets_a_spelling_that_works(study, entry, spelling):
    with pytest.raises(StudyError, match="unknown key here") as refusal:
        Study(read_sources(ROOT / study, [], [entry], False))
    (advised,) = shlex.split(str(refusal.value).rpartition("--config")[2])
    assert spelling in advised
    Study(read_sources(ROOT / study, [], [advised], False))
