import subprocess
import sys

import pytest

import nvmwf
from oracles import ROOT
from projects import STUDY, Project, assert_same_numbers


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_command_runs_a_study_and_plans_the_paper(tmp_path, finished, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    tools = tmp_path / "venv/bin"
    pins = ROOT / "constraints.txt"
    subprocess.run([tools / "pip", "install", "-q", "-c", pins, requirement], check=True)

    project = Project(tmp_path / "study", STUDY)
    project.command = [tools / "nvmwf"]
    assert project.run("--version") == f"nvmwf {nvmwf.__version__}\n"
    assert "STUDY.yaml" in project.run("--help")
    assert "needs a plugin" in project.run("--slurm", fails=True)
    assert "figures/fig7.pdf" in project.run("-n")
    project.run("study.yaml")
    assert (project.results / "figures/small.pdf").exists()
    assert_same_numbers(project, finished)
    assert "ERROR" not in project.run("study.yaml", "--report", "report.html")
