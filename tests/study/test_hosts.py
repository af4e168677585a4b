"""The workflow as a module, and under the command's options."""

import os
import textwrap

import pytest

from oracles import ROOT
from projects import (
    MOMENTS,
    NVMWF,
    SNAKEMAKE,
    STUDY,
    Project,
    assert_same_figure,
    assert_same_numbers,
    simulations,
)

IMPORTER = f"""
configfile: "config.yaml"

module nvmwf:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["voters"]
    prefix: "imported"

use rule * from nvmwf as voters_*

rule mine:
    input: rules.voters_moments.output.moments
    output: "mine/{{figure}}.parquet"
    shell: "cp {{input}} {{output}}"

rule listed:
    input: nvmwf.runs_of("small", "alpha~{{alpha}}")
    output: "mine/{{alpha}}.txt"
    shell: "echo {{input}} > {{output}}"
"""


@pytest.mark.slow
def test_as_a_module_the_given_config_is_the_study(tmp_path, finished):
    project = Project(tmp_path)
    project.command, project.results = SNAKEMAKE, tmp_path / "imported/results"
    (tmp_path / "Snakefile").write_text(IMPORTER)
    config = "samples: [a, b]\nvoters:\n" + textwrap.indent(STUDY, "  ")
    (tmp_path / "config.yaml").write_text(config)
    project.run("voters_all", "mine/small.parquet", "mine/4.txt")
    assert_same_numbers(project, finished)
    assert_same_figure(project, finished)
    batches = [f"imported/results/simulations/small/alpha~4/batch-0000{n}.parquet" for n in (0, 1)]
    assert (tmp_path / "mine/4.txt").read_text().split() == batches
    assert project.rerun("voters_all") == set()

    # Snakemake's own triggers rerun a job whose script is newer than its output.
    project.drawn()
    store = project.store()
    for path in batches:
        os.utime(tmp_path / path, (1e9, 1e9))
    assert len(simulations(project.rerun("voters_small"))) == 2
    assert (project.drawn(), project.store()) == (0, store)
    project.run("mine/4.txt", "--forcerun", "voters_simulate")
    assert (project.drawn(), project.store()) == (2, store)

    project.forget()
    project.run("mine/small.parquet", "--config", "voters={runs: 6}")
    assert set(project.table(tmp_path / "mine/small.parquet")["runs"]) == {6}
    assert project.table("simulations/small/alpha~2")["run"].nunique() == 6
    (tmp_path / "config.yaml").write_text(config + "  results: 1.10\n")
    assert "put the folder's name in quotes" in project.run(fails=True)


@pytest.mark.parametrize("name", ["1.10", "2026_01", "true"])
def test_a_results_folder_is_named_as_typed(project, name):
    project.run(f"{name}/analytic/small.parquet", "--config", f"results={name}")
    assert set(os.listdir(project.folder)) == {name, "results", "study.yaml", ".snakemake"}


def test_the_results_may_go_into_the_working_folder(project):
    project.run("moments/small.parquet", "--config", "results=.", "runs=6")
    assert (project.folder / "simulations/small/alpha~2/batch-00000.parquet").exists()


def test_the_study_may_follow_config_but_a_target_may_not(project):
    project.command = [*NVMWF, "-n", "--config", "runs=30"]
    assert "alpha = 2: runs 20 to 29" in project.run("study.yaml")
    output = project.run("study.yaml", "small", fails=True)
    assert output.startswith("error: --config small: write key=value")


def test_a_profile_sets_the_cores(project):
    (project.folder / "profile").mkdir()
    (project.folder / "profile/config.yaml").write_text("cores: 7")
    project.variables = {"SNAKEMAKE_PROFILE": "profile"}
    with project.start("--verbose", "--forcerun", "summary") as process:
        assert "Provided cores: 7" in process.communicate()[0]


@pytest.mark.slow
def test_without_jit_the_runs_are_the_same(tmp_path):
    study = "figures: {small: {agents: 20, start: 2, epsilon1: 3, epsilon2: 4, times: [0.01, 0.1]}}"
    compiled, plain = (Project(tmp_path / name, study) for name in ("compiled", "plain"))
    plain.variables = {"NUMBA_DISABLE_JIT": "1"}
    for project in (compiled, plain):
        project.run(
            MOMENTS, "results/exact/small.parquet", "--config", "method=gillespie", "runs=9"
        )
    assert plain.table("simulations/small/base").equals(compiled.table("simulations/small/base"))
    exact = [
        project.table("exact/small.parquet")["exact_variance"] for project in (compiled, plain)
    ]
    assert exact[0].tolist() == pytest.approx(exact[1].tolist(), rel=1e-10)
