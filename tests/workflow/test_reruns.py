import os
import shutil
import time

import pytest

from nvmwf.pipeline.code import stage_sources
from projects import Project, assert_same_numbers, simulations

PICTURES = {"figures/small.pdf", "figures/small.png"}


def batches(names, indices):
    return {f"simulations/small/{name}/batch-{i:05}.parquet" for name in names for i in indices}


ALL_BATCHES = batches(["alpha~2", "alpha~4"], [0, 1])


def test_a_second_run_does_nothing_even_without_snakemakes_records(project):
    assert project.rerun() == set()
    shutil.rmtree(project.folder / ".snakemake")
    assert project.rerun() == set()


@pytest.mark.parametrize(
    ("old", "new"),
    [("A small study", "Another title"), ("seed: 5", "seed: 5\nstyle: {color: teal}")],
)
def test_a_title_or_style_only_redraws(project, old, new):
    project.edit(old, new)
    assert project.rerun() == PICTURES


def test_one_more_alpha_simulates_only_that_set(project):
    project.edit("[2, 4]", "[2.0, 3, 4]")
    assert simulations(project.rerun()) == batches(["alpha~3"], [0, 1])
    assert project.rerun() == set()


def test_more_runs_add_batches_and_fewer_leave_none_stale(project, finished):
    written = project.rerun("--config", "runs=70")
    assert simulations(written) == batches(["alpha~2", "alpha~4"], [2, 3])
    assert not {"exact/small.parquet", "analytic/small.parquet"} & written
    assert set(project.table("moments/small.parquet")["runs"]) == {70}
    assert simulations(project.rerun()) == set()
    assert_same_numbers(project, finished)


def test_batches_of_an_abandoned_larger_run_and_of_dropped_sets_go(project, finished):
    project.run("--config", "runs=60", "--until", "simulate")
    project.run()
    assert_same_numbers(project, finished)
    project.edit("[2, 4]", "[2]")
    project.run()
    assert [path.name for path in (project.results / "simulations/small").iterdir()] == ["alpha~2"]


def test_a_changed_parameter_never_yields_old_numbers(project, finished, tmp_path):
    project.edit("epsilon1: 3\n    epsilon2: 4", "epsilon1: 4\n    epsilon2: 3")
    shutil.rmtree(project.folder / ".snakemake")
    tomorrow = time.time() + 86400
    for name in project.stamps():
        os.utime(project.results / name, (tomorrow, tomorrow))
    assert "moments/small.parquet" in project.rerun("results/moments/small.parquet")
    project.run()
    fresh = Project(tmp_path / "fresh", project.study.read_text())
    fresh.run()
    assert_same_numbers(project, fresh)

    shutil.rmtree(project.folder / ".snakemake")
    shutil.copy(finished.study, project.study)
    assert project.rerun() == set(finished.stamps())
    assert_same_numbers(project, finished)


def test_a_dry_run_with_other_settings_costs_nothing(project):
    assert "simulate" in project.run("-n", "--config", "seed=6")
    assert project.rerun() == set()


def test_a_job_refuses_inputs_made_with_other_settings(project):
    output = project.run(
        "results/moments/small.parquet",
        "--config",
        "seed=6",
        "--allowed-rules",
        "moments",
        fails=True,
    )
    assert "made with other settings" in output


def test_figure_names_paths_and_forcerun_are_targets(project):
    assert project.rerun("small", "--config", "seed=6") == set(project.stamps()) - {
        "summary.csv",
        "summary.md",
        "slopes.parquet",
    }
    written = project.rerun("small", "--config", "seed=6", "--forcerun", "exact")
    assert written == {"exact/small.parquet", *PICTURES}


def test_code_edits_moves_and_touches(project, tmp_path):
    project.use_own_checkout()
    assert project.rerun() == set()

    def edit(module):
        with (project.folder / "src/nvmwf" / module).open("a") as source:
            source.write("# edited\n")

    edit("plotting/page.py")
    assert project.rerun() == PICTURES
    edit("simulation/kernel.py")
    written = project.rerun()
    assert simulations(written) == ALL_BATCHES
    assert "exact/small.parquet" not in written

    moved = Project(project.folder.rename(tmp_path / "moved"))
    moved.command, moved.variables = project.command, {"PYTHONPATH": str(moved.folder / "src")}
    for path in moved.folder.rglob("*"):
        if not path.is_relative_to(moved.results):
            os.utime(path)
    assert moved.rerun() == set()
    os.utime(moved.results / min(ALL_BATCHES))
    assert simulations(moved.rerun()) == set()


def test_a_stages_hash_covers_what_it_imports():
    names = {f"{path.parent.name}/{path.name}" for path in stage_sources("simulate")}
    assert {"simulation/kernel.py", "theory/resolvent.py", "nvmwf/checks.py"} <= names
    assert not [name for name in names if name.startswith(("plotting", "study"))]
