"""Nothing is ever stale, and nothing is computed twice."""

import os
import shutil
import subprocess
import time

import pytest

from projects import (
    MOMENTS,
    Project,
    assert_same_figure,
    assert_same_numbers,
    simulations,
    stored,
    told,
)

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
    project.drawn()
    project.run()
    assert project.drawn() == 0
    assert_same_numbers(project, finished)
    assert_same_figure(project, finished)


@pytest.mark.slow
def test_dates_in_the_future_hide_no_change_and_fail_no_job(project, finished):
    store, tomorrow = project.store(), time.time() + 86400
    for path in project.results.rglob("*"):
        os.utime(path, (tomorrow, tomorrow))
    project.run("--config", "figures={small: {title: Another title}}")
    assert told(project, "small")["pages"][0]["title"] == "Another title"
    assert project.rerun() == PICTURES
    assert (project.drawn(), project.store(), project.replaced()) == (0, store, {})
    assert_same_figure(project, finished)


@pytest.mark.slow
def test_a_copy_by_cp_r_draws_nothing(finished, tmp_path):
    subprocess.run(["cp", "-r", finished.folder, tmp_path / "copy"], check=True)
    project = Project(tmp_path / "copy")
    project.drawn()
    project.run()
    assert (project.drawn(), project.replaced()) == (0, {})
    assert_same_figure(project, finished)


@pytest.mark.slow
def test_results_of_other_settings_that_were_copied_back(project, finished, finished_with_seed_6):
    """Snakemake's records still speak of seed 5, and every date is in order."""
    shutil.copytree(finished_with_seed_6.results, project.results, dirs_exist_ok=True)
    project.drawn()
    store = project.store()
    project.run()
    assert (project.drawn(), project.store(), project.replaced()) == (0, store, {})
    assert_same_figure(project, finished)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["latency-wait: 30", "rerun-triggers: mtime"])
def test_a_users_profile_leaves_nothing_stale(reseeded, finished, profile):
    (reseeded.folder / "profiles/default").mkdir(parents=True)
    (reseeded.folder / "profiles/default/config.yaml").write_text(profile)
    reseeded.run("--workflow-profile", "profiles/default")
    assert reseeded.drawn() == 0
    assert_same_figure(reseeded, finished)


@pytest.mark.slow
def test_touch_does_not_make_a_stale_result_current(reseeded, finished):
    assert "go by content and not by date" in reseeded.run("--touch").splitlines()[-1]
    reseeded.run()
    assert (reseeded.drawn(), reseeded.replaced()) == (0, {})
    assert_same_figure(reseeded, finished)


@pytest.mark.slow
def test_the_bias_follows_a_renamed_figure(tmp_path):
    figure = "{agents: 1000, start: 10, epsilon: 3, method: downscale, runs: 2, times: [0.01]}"
    project = Project(tmp_path, f"figures: {{first: {figure}}}")
    project.run("results/downscale_bias.parquet")
    project.edit("first", "second")
    project.run("results/exact/second.parquet")
    project.forget()
    os.utime(project.results / "downscale_bias.parquet")
    project.run("results/downscale_bias.parquet")
    assert set(project.table("downscale_bias.parquet")["figure"]) == {"second"}


def test_a_dry_run_with_other_settings_costs_nothing(project):
    before = project.stamps()
    assert "simulate" in project.run("-n", "--config", "seed=6")
    project.run()
    assert project.stamps() == before


@pytest.mark.parametrize(
    ("target", "rule"), [(MOMENTS, "moments"), ("results/figures/small.png", "figure")]
)
def test_a_job_refuses_inputs_made_with_other_settings(project, target, rule):
    output = project.run(target, "--config", "seed=6", "--allowed-rules", rule, fails=True)
    assert "made with other settings" in output
    assert not (project.folder / target).exists()


@pytest.mark.slow
def test_the_path_of_a_batch_is_a_target(project):
    batch = "simulations/small/alpha~4/batch-00001.parquet"
    written = project.rerun(f"results/{batch}", "--config", "seed=6")
    assert written - stored(written) == {batch}
    assert project.drawn() == 1


def test_forcing_a_batch_by_its_path_draws_it_again(project):
    store = project.store()
    project.run("results/simulations/small/alpha~4/batch-00001.parquet", "--force")
    log = project.results / "logs/simulate/small/alpha~4/00001.log"
    assert "drawing runs 20 to 39" in log.read_text()
    assert (project.drawn(), project.store(), project.replaced()) == (1, store, {})


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ("alpha~3/batch-00000", "the study has no alpha~3: it has alpha~2, alpha~4"),
        ("alpha~2/batch-00002", "alpha~2 has 2 batches"),
    ],
)
def test_a_mistyped_batch_is_named(project, batch, message):
    assert message in project.run(f"results/simulations/small/{batch}.parquet", fails=True)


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
    ("runs", "limit"),
    [
        (50, ("--until", "simulate")),
        (20, ("--until", "simulate")),
        (50, (MOMENTS, "--allowed-rules", "simulate", "moments")),
    ],
)
def test_a_sets_folder_holds_just_its_runs(project, runs, limit):
    project.run(*limit, "--config", f"runs={runs}")
    assert project.table("simulations/small/alpha~2")["run"].nunique() == runs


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
        assert project.rerun("results/summary.csv") == {*SUMMARIES, "replaced/summary.csv"}
        project.forget()
        assert project.rerun(f"results/{names[1]}") == {*PICTURES, f"replaced/{names[1]}"}
    else:
        assert project.rerun() == SUMMARIES | PICTURES | {f"replaced/{name}" for name in names}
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
    shutil.copytree(source, project.results, dirs_exist_ok=True)
    project.forget()  # or Snakemake would recall the earlier params
    assert project.rerun() == set()


def test_times_do_not_depend_on_the_processor(project, finished):
    project.variables = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
    project.forget()
    project.run(MOMENTS, "--config", "runs=60")
    assert project.drawn() == 2
    times = set(project.table("simulations/small/alpha~2")["t"])
    assert times == set(finished.table("moments/small.parquet")["t"])
