"""Nothing is ever stale, and nothing is computed twice."""

import os
import shutil
import time

import pytest

from projects import MOMENTS, Project, assert_same_numbers, simulations, stored

PICTURES = {"figures/small.pdf", "figures/small.png", "plotted/small.csv"}
SUMMARIES = {"summary.csv", "summary.md", "summary.html", "slopes.parquet"}


def batches(names, indices):
    return {f"simulations/small/{name}/batch-{i:05}.parquet" for name in names for i in indices}


def test_a_second_run_does_nothing_even_without_snakemakes_records(project):
    assert project.rerun() == set()
    project.forget()
    assert project.rerun() == set()


def test_a_title_or_style_only_redraws(project):
    project.edit("A small study", "Another title")
    assert project.rerun() == PICTURES
    project.edit("seed: 5", "seed: 5\nstyle: {color: teal}")
    project.forget()
    assert project.rerun("results/figures/small.png") == PICTURES


def test_one_more_alpha_simulates_only_that_set(project):
    project.edit("[2, 4]", "[2.0, 3, 4]")
    assert simulations(project.rerun()) == batches(["alpha~3"], [0, 1])
    assert project.drawn() == 2
    assert project.rerun() == set()


@pytest.mark.slow
def test_a_changed_parameter_never_yields_old_numbers(project, finished, tmp_path):
    project.edit("epsilon1: 3\n    epsilon2: 4", "epsilon1: 4\n    epsilon2: 3")
    project.forget()
    tomorrow = time.time() + 86400
    for name in project.stamps():
        os.utime(project.results / name, (tomorrow, tomorrow))
    assert "moments/small.parquet" in project.rerun(MOMENTS)
    project.run()
    fresh = Project(tmp_path / "fresh", project.study.read_text())
    fresh.run()
    assert_same_numbers(project, fresh)

    project.forget()
    shutil.copy(finished.study, project.study)
    project.run()
    assert_same_numbers(project, finished)


def test_a_dry_run_with_other_settings_costs_nothing(project):
    before = project.stamps()
    assert "simulate" in project.run("-n", "--config", "seed=6")
    project.run()
    assert project.stamps() == before


def test_a_job_refuses_inputs_made_with_other_settings(project):
    before = project.stamps()
    for target, rule in ((MOMENTS, "moments"), ("results/figures/small.png", "figure")):
        output = project.run(target, "--config", "seed=6", "--allowed-rules", rule, fails=True)
        assert "made with other settings" in output
    assert project.stamps() == before


@pytest.mark.slow
def test_the_path_of_a_batch_is_a_target(project):
    batch = "simulations/small/alpha~4/batch-00001.parquet"
    written = project.rerun(f"results/{batch}", "--config", "seed=6")
    assert written - stored(written) == {batch}
    assert project.drawn() == 1


@pytest.mark.slow
def test_the_name_of_a_figure_is_a_target(project):
    written = project.rerun("small", "--config", "seed=6")
    assert written >= PICTURES
    assert not written & SUMMARIES


@pytest.mark.slow
def test_forcerun_repeats_one_rule_of_a_figure(project):
    written = project.rerun("small", "--forcerun", "exact")
    assert written == {"exact/small.parquet", *PICTURES}


@pytest.mark.slow
def test_forcing_simulate_draws_the_same_runs_again(project, finished):
    assert project.rerun("--forcerun", "simulate") >= PICTURES
    assert project.drawn() == 4
    assert_same_numbers(project, finished)


@pytest.mark.parametrize(
    "limit", [("--until", "simulate"), (MOMENTS, "--allowed-rules", "simulate", "moments")]
)
def test_naming_simulate_fills_the_released_folders(project, limit):
    project.run(*limit, "--config", "runs=50")
    assert project.table("simulations/small/alpha~2")["run"].nunique() == 50


@pytest.mark.parametrize("single", [False, True], ids=["all", "single-file"])
@pytest.mark.slow
def test_damaged_summaries_and_pictures_are_made_again(project, single):
    names = ("summary.csv", "figures/small.png")
    whole = {name: (project.results / name).read_bytes() for name in names}
    for name, kept in zip(names, (0, 2000), strict=True):
        os.truncate(project.results / name, kept)
    assert "out of date" in project.run("--report", "report.html", fails=True)
    if single:
        project.forget()
        assert project.rerun("results/summary.csv") == SUMMARIES
        project.forget()
        assert project.rerun("results/figures/small.png") == PICTURES
    else:
        assert project.rerun() == SUMMARIES | PICTURES
    assert {name: (project.results / name).read_bytes() for name in names} == whole


def test_a_report_of_outdated_results_is_refused(project):
    project.edit("epsilon1: 3", "epsilon1: 5")
    for _ in range(2):
        output = project.run("--report", "report.html", fails=True)
        assert "is out of date: run the workflow, then report" in output
        assert "Traceback" not in output
        assert not (project.folder / "report.html").exists()
        project.forget()


@pytest.mark.slow
def test_results_copied_back_from_a_cluster_are_current(project, tmp_path):
    project.edit("seed: 5", "seed: 6")
    cluster = Project(tmp_path / "cluster", project.study.read_text())
    cluster.run("--config", "results=elsewhere")
    source = cluster.folder / "elsewhere"
    # Over older results, and with every input dated after what was made from it.
    order = [
        "figures",
        "summary",
        "slopes",
        "moments",
        "exponents",
        "exact",
        "simulations",
        "store",
    ]
    shutil.copytree(source, project.results, dirs_exist_ok=True)
    for age, part in enumerate(reversed(order)):
        for name in (name for name in project.stamps() if name.startswith(part)):
            os.utime(project.results / name, (1e9 - age, 1e9 - age))
    assert project.rerun() == set()
    project.forget()
    assert project.rerun("results/figures/small.png") == set()
    project.edit("A small study", "Another title")
    assert project.rerun("--forcerun", "simulate") >= PICTURES


def test_times_do_not_depend_on_the_processor(project, finished):
    project.variables = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    project.forget()
    project.run(MOMENTS, "--config", "runs=60")
    assert project.drawn() == 2
    times = set(project.table("simulations/small/alpha~2")["t"])
    assert times == set(finished.table("moments/small.parquet")["t"])
