"""What an installation can break: packaging, the oldest dependencies, and conda."""

import os
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import nvmwf
from oracles import ROOT
from projects import STUDY, Project, assert_same_numbers, told

pytestmark = pytest.mark.install
# These call every public function, every compiled kernel, and every reader and writer of files.
OF_DEPENDENCIES = [
    "tests/test_reference.py",
    "tests/core/test_plots.py",
    "tests/core/test_densities.py",
    "tests/fitting/test_files.py",
    "tests/fitting/test_dates.py",
    "tests/fitting/test_series.py",
    "tests/fitting/test_likelihood.py",
    "tests/study/test_outputs.py",
]
NO_BYTECODE = {"PIP_COMPILE": "false"}  # most installed modules are never imported


def run(*command, **options):
    subprocess.run(command, check=True, **options)


def new_environment(folder):
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder / "bin"


def install(tools, *arguments):
    pip = [sys.executable, "-m", "pip", "--python", tools / "python"]
    run(*pip, "install", "--quiet", "--no-compile", *arguments)


def installed_files(tools):
    (package,) = tools.parent.glob("lib/python3*/site-packages/nvmwf")
    files = (path for path in package.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(package) for path in files}


def assert_the_command_answers(project):
    assert project.run("--version") == f"nvmwf {nvmwf.__version__}\n"
    assert "STUDY.yaml" in project.run("--help")
    assert "needs a plugin" in project.run("--slurm", fails=True)
    assert "figures/fig7.pdf" in project.run("-n")


def test_a_wheel_runs_a_study_and_a_git_url_installs_the_same(tmp_path, finished):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    tools = new_environment(tmp_path / "venv")
    install(tools, "-c", ROOT / "constraints.txt", *tmp_path.glob("*.whl"))
    project = Project(tmp_path / "study", STUDY)
    project.command = [tools / "nvmwf"]
    assert_the_command_answers(project)
    project.run("study.yaml")
    assert (project.results / "figures/small.pdf").exists()
    assert_same_numbers(project, finished)
    assert "ERROR" not in project.run("study.yaml", "--report", "report.html")

    from_wheel = installed_files(tools)
    install(tools, "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    assert installed_files(tools) == from_wheel
    assert_the_command_answers(project)
    # The scripts have new dates, on which Snakemake acts. Their tasks are the same.
    task, _ = told(project, "small"), project.drawn()
    project.run("study.yaml")
    assert (told(project, "small"), project.drawn()) == (task, 0)


def test_the_lowest_versions_work(tmp_path):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in needed]
    tools = new_environment(tmp_path / "venv")
    install(
        tools,
        *floors,
        "hypothesis",
        "mpmath",
        "odfpy",
        "openpyxl",
        "pytest",
        "pytest-xdist",
        "xlwt",
        "-e",
        ROOT,
    )
    # Old libraries warn of each other's deprecations.
    options = ["-q", "-W", "ignore::DeprecationWarning", "-p", "no:cacheprovider"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run(tools / "python", "-m", "pytest", *options, *OF_DEPENDENCIES, cwd=ROOT, env=variables)


@pytest.fixture(scope="module")
def caches(tmp_path_factory):
    """Both conda tests get the same packages, so one download and one compilation serve them."""
    folder = tmp_path_factory.mktemp("caches")
    return {"CONDA_PKGS_DIRS": str(folder / "conda"), "NUMBA_CACHE_DIR": str(folder / "numba")}


def micromamba(folder, caches, *what):
    options = ["--quiet", "--yes", "--no-pyc", "--prefix", folder]
    run("micromamba", "create", *options, *what, env=os.environ | caches | NO_BYTECODE)
    return folder / "bin"


def assert_runs_a_study(project, finished, *options):
    """Other versions of the libraries give the same runs, and curves that differ by rounding."""
    assert "2 confirmed" in project.run(*options, "--config", "method=transition")
    paths = project.table("simulations/small/alpha~2")
    model, times = nvmwf.VoterModel(10**5, 3, 4), paths["t"].unique()
    assert paths.equals(nvmwf.simulate(model, 10, times, 40, method="transition", seed=5, alpha=2))
    for name, column in (("exact", "exact_variance"), ("analytic", "approx_variance")):
        ours, usual = (each.table(f"{name}/small.parquet")[column] for each in (project, finished))
        np.testing.assert_allclose(ours, usual, 1e-8)
    assert (project.results / "figures/small.pdf").exists()


@pytest.mark.xdist_group("conda")
def test_the_conda_environment_runs_a_study(tmp_path, finished, caches):
    tools = micromamba(tmp_path / "env", caches, "--file", ROOT / "environment.yml")
    run(tools / "python", "-m", "pip", "install", "--quiet", "--no-deps", "--editable", ROOT)
    project = Project(tmp_path / "study", STUDY)
    project.command, project.variables = [tools / "nvmwf", "study.yaml"], caches
    assert_runs_a_study(project, finished)


@pytest.mark.xdist_group("conda")
def test_snakemake_builds_that_environment_and_runs_the_jobs_in_it(tmp_path, finished, caches):
    tools = micromamba(tmp_path / "conda", caches, "--channel", "conda-forge", "conda")
    project = Project(tmp_path / "study", STUDY)
    project.variables = {
        "PATH": f"{os.environ['PATH']}:{tools}",
        "CONDA_CHANNELS": "conda-forge",
        **caches,
        **NO_BYTECODE,
    }
    project.run("--sdm", "conda", "--conda-create-envs-only")
    (packages,) = {
        path.resolve()
        for path in project.folder.glob(".snakemake/conda/*/lib/python3*/site-packages")
    }
    calls = tmp_path / "calls"
    (packages / "sitecustomize.py").write_text(
        f"import sys\nwith open({str(calls)!r}, 'a') as file: print(*sys.orig_argv, file=file)"
    )
    assert_runs_a_study(project, finished, "--sdm", "conda")
    for script in ("simulate", "moments", "analytic", "exact", "summary", "figure"):
        assert f".{script}.py" in calls.read_text()
