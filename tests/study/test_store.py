"""No run is lost unasked, and no file of the user's."""

import os
import re
import shutil
import signal
import tarfile
import time

import numpy as np
import pandas as pd
import pytest

import nvmwf
from nvmwf.study.store.batches import tidy
from oracles import ROOT
from projects import MOMENTS, STUDY, Project, assert_same_numbers, stored

SET = "simulations/small/alpha~2"


@pytest.fixture(params=[pytest.param("all", marks=pytest.mark.slow), "single-file"])
def step(request, project):
    """Run with other settings: as usual, or for one file and without Snakemake's records."""

    def run(*settings):
        if request.param == "all":
            return project.rerun("--config", *settings)
        project.forget()
        return project.rerun(MOMENTS, "--config", *settings)

    return run


@pytest.mark.slow
def test_runs_40_6_40(project, finished, step):
    before, paths = project.store(), finished.table(SET)
    step("runs=6")
    assert project.table(SET).equals(paths[paths["run"] < 6])
    assert set(project.table("moments/small.parquet")["runs"]) == {6}
    assert not stored(step("runs=40"))
    assert project.drawn() == 0
    assert before.items() <= project.store().items()
    assert_same_numbers(project, finished)


def test_seed_a_b_a(reseeded, finished, finished_with_seed_6):
    assert finished_with_seed_6.batches_drawn == 4
    assert_both_seeds_are_kept(reseeded, finished, reseeded.rerun)


@pytest.mark.slow
def test_seed_a_b_a_for_one_file_without_snakemakes_records(project, finished):
    project.forget()
    project.run(MOMENTS, "--config", "seed=6")
    assert project.drawn() == 4
    project.forget()
    assert_both_seeds_are_kept(project, finished, lambda: project.rerun(MOMENTS))


def assert_both_seeds_are_kept(project, finished, go_back):
    for name in (SET, "moments/small.parquet"):
        assert not project.table(name).equals(finished.table(name))
    both = project.store()
    assert set(finished.store().values()) < set(both.values())
    assert not stored(go_back())
    assert project.store() == both
    assert_same_numbers(project, finished)


@pytest.mark.slow
def test_more_runs_and_other_batches_draw_only_what_is_new(project, finished):
    written = project.rerun("--config", "runs=45", "batch=15")
    assert project.drawn() == 2
    assert not {"exact/small.parquet", "analytic/small.parquet"} & written
    times = finished.table(SET)["t"].unique()
    model = nvmwf.VoterModel(100_000, 3, 4)
    paths = nvmwf.simulate(model, 10, times, 45, method="coalescent", seed=5, alpha=2)
    assert project.table(SET).equals(paths)


@pytest.mark.slow
def test_a_dropped_set_takes_only_its_own_copies_away(project):
    shutil.copytree(project.results / SET, project.results / f"{SET}.backup")
    shutil.copytree(project.results / SET, project.results / "simulations/small/alpha~2.1")
    dropped = project.results / "simulations/small/alpha~4"
    shutil.copy(dropped / "batch-00000.parquet", dropped / "batch-00000 (copy).parquet")
    pd.DataFrame({"mine": [1]}).to_parquet(dropped / "batch-00007.parquet")
    for name in ("small.page1-annotated.png", "small.page2.png"):
        shutil.copy(project.results / "figures/small.png", project.results / "figures" / name)
    before, store = set(project.stamps()), project.store()

    project.edit("[2, 4]", "[2]")
    project.run()
    gone = {f"simulations/small/alpha~4/batch-0000{n}.parquet" for n in (0, 1)}
    assert before - set(project.stamps()) == gone
    assert project.store() == store


@pytest.mark.slow
def test_a_dropped_set_comes_back_from_the_store(project):
    store = project.store()
    project.edit("[2, 4]", "[2]")
    project.run()
    project.edit("[2]", "[2, 4]")
    project.run()
    assert project.drawn() == 0
    assert project.store() == store


@pytest.mark.slow
def test_a_renamed_figure_keeps_every_file(project):
    shutil.copy(project.results / "figures/small.png", project.results / "figures/small.page2.png")
    shutil.copytree(project.results / SET, project.results / f"{SET}.backup")
    before, store = set(project.stamps()), project.store()
    project.edit("  small:", "  renamed:")
    project.run()
    assert project.drawn() == 0
    assert project.store() == store
    assert before <= set(project.stamps())


def test_tidying_leaves_the_folder_that_a_copy_is_about_to_fill(project):
    # The two jobs run side by side, and Snakemake has removed the copy's old output.
    copy = f"{SET}/batch-00000.parquet"
    (project.results / copy).unlink()
    store = project.store()
    tidy(project.results, "study", "small", {copy: "store/key/runs.parquet"})
    assert list((project.results / "simulations/small").rglob("*")) == [project.results / SET]
    assert project.store() == store


def test_a_users_table_at_one_of_our_paths_is_not_overwritten(project):
    mine = pd.DataFrame({"mine": [1]})
    mine.to_parquet(project.results / SET / "batch-00000.parquet")
    assert "nvmwf did not write" in project.run(fails=True)
    assert project.table(f"{SET}/batch-00000.parquet").equals(mine)


@pytest.mark.slow
def test_prune_lists_and_removes_only_unused_runs(reseeded, finished):
    project, kept = reseeded, finished.store().values()
    unused = {path for path, content in project.store().items() if content not in kept}
    project.run()
    (project.folder / "other.yaml").write_text(STUDY.replace("small", "b").replace("10\n", "9\n"))
    other = Project(project.folder)
    other.command[-1] = "other.yaml"
    other.run("results/moments/b.parquet")
    backup = shutil.copytree(min(unused).parent, f"{min(unused).parent}.backup")
    (notes := min(unused).parent / "notes.txt").write_text("mine")
    before = set(project.stamps())

    size = sum(path.stat().st_size for path in unused)
    listed = project.run("--prune", "-n")
    assert all(str(path.relative_to(project.folder)) in listed for path in unused)
    assert f"Would remove 4 batches, {size / 1000:.1f} kB" in listed
    assert set(project.stamps()) == before

    project.run("--prune")
    removed = {project.results / name for name in before - set(project.stamps())}
    assert removed == unused
    assert notes.exists()
    assert os.listdir(backup)
    project.drawn()
    project.run()
    assert project.drawn() == 0
    assert project.table(SET).equals(finished.table(SET))


@pytest.mark.slow
def test_prune_spares_what_a_table_or_a_figure_was_made_from(reseeded):
    project, store = reseeded, reseeded.store()
    assert re.search(r"Spared 4 batches, .*: results/.* was made from them", project.run("--prune"))
    project.run(MOMENTS)  # which leaves the figure and the summary of seed 6
    assert "figures/small.pdf was made from them" in project.run("--prune")
    assert project.store() == store


@pytest.mark.slow
def test_two_studies_of_one_name_in_one_results_folder(project):
    (project.folder / "b").mkdir()
    other = Project(project.folder / "b", STUDY.replace("seed: 5", "seed: 8\nresults: ../results"))
    assert "replaces tables or figures that study.yaml made" in other.run()
    store = project.store()
    assert re.search("Spared 4 batches, .*: study.yaml last used them", other.run("--prune"))
    assert "replaces tables or figures that b/study.yaml made" in project.run()
    assert "b/study.yaml last used them" in project.run("--prune")
    assert project.store() == store


@pytest.mark.slow
def test_prune_spares_the_runs_of_other_code_until_they_are_adopted(project):
    for folder in project.results.glob("store/*"):
        folder.rename(folder.with_name(f"{folder.name[:20]}-{'0' * 12}"))
    shutil.rmtree(project.results / "settings")
    store = project.store()
    assert re.search("Spared 4 batches, .*--adopt can keep them", project.run("--prune"))
    assert project.store() == store
    assert "nvmwf --adopt" in project.run("-n").splitlines()[-1]
    project.run("--adopt")
    project.run("--config", "batch=15")  # batches that are cut anew are still adopted
    assert project.drawn() == 0
    assert set(project.summary()["note"]) == {"runs adopted from other code"}


@pytest.mark.slow
def test_prune_waits_for_a_workflow_that_keeps_its_locks_in_a_database(project):
    arguments = ["--persistence-backend=db", "--cores=1", "--config", "seed=9"]
    with project.start(*arguments) as running:
        while len(project.store()) == 4 and running.poll() is None:
            time.sleep(0.02)
        running.send_signal(signal.SIGSTOP)
        try:
            assert "a workflow is running" in project.run("--prune", fails=True)
        finally:
            running.kill()


@pytest.mark.slow
def test_delete_all_output_removes_what_the_manual_says(reseeded, finished):
    project = reseeded
    project.run("--delete-all-output", "--config", "seed=6")
    assert set(project.store().values()) == set(finished.store().values())
    assert not [*project.results.glob("figures/*"), *project.results.glob("moments/*")]
    assert (project.results / "settings/moments/small.json").exists()


def test_prune_waits_for_a_running_workflow(project):
    (locks := project.folder / ".snakemake/locks").mkdir(exist_ok=True)
    (locks / "0.output.lock").write_text("results/summary.csv")
    assert "a workflow is running" in project.run("--prune", "--config", "seed=6", fails=True)
    assert len(project.store()) == 4


@pytest.fixture
def released(tmp_path):
    """A folder in which release 1.0.0 ran a study with each of its four methods."""
    with tarfile.open(ROOT / "tests/data/release-1.0.0.tar.gz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return Project(tmp_path / "released")


def old_batches(project):
    return {path: path.read_bytes() for path in project.results.rglob("batch-*.parquet")}


@pytest.mark.slow
def test_results_of_release_1_survive_and_come_out_the_same(released, tmp_path):
    old, contents = released.copy(tmp_path / "old"), old_batches(released)
    assert "nvmwf --adopt" in released.run()
    assert set(contents.values()) <= set(released.store().values())
    assert set(old.stamps()) <= set(released.stamps())
    for path in old.results.rglob("*.parquet"):
        name = path.relative_to(old.results)
        before, now = old.table(name), released.table(name)
        assert (
            nvmwf.read_metadata(path).keys() <= nvmwf.read_metadata(released.results / name).keys()
        )
        assert set(before) <= set(now)
        if name.parts[0] != "densities":  # whose bins at the ends were too narrow
            pd.testing.assert_frame_equal(now[before.columns], before, rtol=1e-7, atol=1e-9)
    assert released.summary()["verdict"].equals(old.summary()["verdict"])


@pytest.mark.slow
def test_adopt_keeps_the_runs_of_release_1(released):
    contents, paths = old_batches(released), released.table(SET)
    assert "Would store" in released.run("--adopt", "-n")
    assert old_batches(released) == contents
    assert "Adopted 8 stored batches" in released.run("--adopt")
    assert set(contents.values()) <= set(released.store().values())
    released.run("--until", "moments", "passage", "--config", "runs=50")
    assert released.drawn() == 2
    now = released.table(SET)
    assert np.array_equal(now["X"][: len(paths)], paths["X"])
    assert now["t"].nunique() == 25


@pytest.mark.slow
@pytest.mark.parametrize("release", ["1.1.0", "1.2.0"])
def test_a_study_of_an_earlier_release_has_the_numbers_of_today(tmp_path, release):
    """Each has runs of all five methods, passages, densities, a scan and a fit.

    The later one adds rates in t, a spectrum, time averages and a ranking of fits.
    """
    with tarfile.open(ROOT / f"tests/data/release-{release}.tar.gz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    old = Project(tmp_path / "old")
    adopted, anew = old.copy(tmp_path / "adopted"), old.copy(tmp_path / "anew")
    assert f"Adopted {len(old.store())} stored batches" in adopted.run("--adopt")
    adopted.run("--omit-from", "figure")
    assert adopted.drawn() == 0
    anew.run("--until", "simulate", "sample_passages")
    assert anew.drawn() == len(old.store())
    # The steps in time, which the figure `seasons` takes, have been corrected since 1.2.0.
    corrected = (
        {"exact/seasons.parquet": 1e-4, "slopes.parquet": 1e-6} if release == "1.2.0" else {}
    )
    for path in old.results.rglob("*.parquet"):
        name = path.relative_to(old.results)
        before, now = old.table(name), adopted.table(name)
        assert nvmwf.read_metadata(path)["format_version"] == 1
        if name.parts[0] in ("simulations", "passage_samples") and "seasons" not in name.parts:
            pd.testing.assert_frame_equal(anew.table(name), before, rtol=1e-12)
        if name.parts[0] not in ("posterior", "states"):  # those rest on a posterior's draws
            usual = 5e-3 if name.parts[0] in ("fits", "residuals") else 1e-7
            tolerance = corrected.get(name.as_posix(), usual)
            pd.testing.assert_frame_equal(now[before.columns], before, rtol=tolerance, atol=1e-9)
