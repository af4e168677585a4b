"""No run is lost unasked or drawn twice, and no file of the user's is lost."""

import os
import shutil
import tarfile

import pandas as pd
import pytest

import nvmwf
from oracles import ROOT
from projects import MOMENTS, STUDY, Project, assert_same_figure, assert_same_numbers, stored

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
    project.run()
    assert project.drawn() == 0
    assert_same_figure(project, finished)


@pytest.mark.slow
def test_a_set_that_two_figures_share_is_drawn_once(tmp_path):
    twin = STUDY.partition("figures:\n")[2].replace("small:", "twin:")
    project = Project(tmp_path, STUDY + twin)
    project.run("--until", "simulate", cores=8)
    assert project.drawn() == 4
    assert project.table("simulations/twin/alpha~2").equals(project.table(SET))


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


def put_my_files(project, text):
    names = ["summary.csv", "summary.md", "figures/small.pdf", "plotted/small.csv"]
    names += ["provenance/methods.md", "moments/small.parquet"]
    names += [f"{SET}/batch-0000{n}.parquet" for n in (0, 7)]
    for name in names:
        (project.results / name).write_text(f"{text} {name}")
    return {name: f"{text} {name}".encode() for name in names}


@pytest.mark.slow
def test_a_users_files_at_our_paths_are_moved_aside(project, finished):
    mine, before = put_my_files(project, "first"), project.stamps()
    project.run("-n")
    project.run("--summary")
    assert project.stamps() == before
    (line,) = [line for line in project.run().splitlines() if "results/replaced" in line]
    assert line.endswith("and 5 more")
    assert project.replaced() == mine
    assert_same_figure(project, finished)

    later = put_my_files(project, "second")
    project.run()
    assert sorted(project.replaced().values()) == sorted([*mine.values(), *later.values()])


def test_delete_all_output_leaves_the_store_and_the_users_files(reseeded):
    store = reseeded.store()
    (reseeded.results / "summary.md").write_text("mine")
    reseeded.run("--delete-all-output", "-n")
    assert not reseeded.replaced()
    reseeded.run("--delete-all-output")
    assert (reseeded.store(), reseeded.replaced()) == (store, {"summary.md": b"mine"})
    assert not [name for name in reseeded.stamps() if name.startswith(("figures", "simulations"))]


def test_runs_that_the_store_lacks_are_kept_when_they_are_replaced(project):
    shutil.rmtree(project.results / "store")
    batches = {path.read_bytes() for path in project.results.glob("simulations/*/*/batch*")}
    project.run("--until", "simulate", "--config", "seed=6", "runs=20")
    assert set(project.replaced().values()) == batches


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
    assert f"Would remove 4 batches, {size / 1000:.1f}kB" in listed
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


def test_prune_spares_what_is_shown_and_what_the_study_can_use(reseeded):
    """The folders show seed 6, and the study would cut the runs of seed 5 anew."""
    assert "Removed 0 batches" in reseeded.run("--prune", "--config", "batch=15")
    assert "Removed 4 batches" in reseeded.run("--prune", "--config", "seed=7")
    assert {nvmwf.read_metadata(path)["seed"] for path in reseeded.store()} == {6}


@pytest.mark.slow
def test_two_studies_in_one_results_folder_keep_their_runs(project, finished):
    other = Project(project.folder / "b", STUDY.replace("seed: 5", "seed: 8\nresults: ../results"))
    other.run()
    assert (project.drawn(), len(store := project.store())) == (4, 8)
    other.run("--delete-all-output")
    project.run()
    assert_same_figure(project, finished)
    other.run()
    assert nvmwf.read_metadata(project.folder / MOMENTS)["seed"] == 8
    assert (project.drawn(), project.store(), project.replaced()) == (0, store, {})


def test_prune_waits_for_a_running_workflow(project):
    (locks := project.folder / ".snakemake/locks").mkdir(exist_ok=True)
    (locks / "0.output.lock").write_text("results/summary.csv")
    assert "a workflow is running" in project.run("--prune", "--config", "seed=6", fails=True)
    assert len(project.store()) == 4


@pytest.mark.slow
@pytest.mark.parametrize("release", ["1.0.0", "1.1.0-first", "1.1.0", "1.2.0", "1.3.0"])
def test_a_folder_of_an_earlier_release_opens_and_outlives_a_run(tmp_path, release):
    """Each has runs of every method that its release knew."""
    with tarfile.open(ROOT / f"tests/data/release-{release}.tar.gz") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    old = Project(tmp_path / "old")
    for path in old.tables():
        assert nvmwf.read_metadata(path)["format_version"] == 1
        assert len(pd.read_parquet(path))

    now = old.copy(tmp_path / "now")
    now.run("--omit-from", "figure")
    kept = {(now.results / name).read_bytes() for name in now.stamps()}
    assert [name for name in old.stamps() if (old.results / name).read_bytes() not in kept] == []
    assert stored(old.stamps()) <= stored(now.stamps())
    assert not [*now.results.glob("simulations/*/*,*")]

    # The steps in time, which the figure `seasons` takes, were corrected after 1.2.0.
    for path in [*old.results.glob("exact/*"), *old.results.glob("fits/*.parquet")]:
        before, today = pd.read_parquet(path), now.table(path.relative_to(old.results))
        columns = before.columns.intersection(["exact_mean", "exact_variance", "estimate"])
        tolerance = 5e-3 if "estimate" in columns else 1e-4 if path.stem == "seasons" else 1e-7
        pd.testing.assert_frame_equal(today[columns], before[columns], rtol=tolerance, atol=1e-9)
