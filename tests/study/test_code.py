"""What an edit to the code makes the workflow do again."""

import re
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nvmwf.core.simulation.sampler import sample
from nvmwf.study.sets import request_of
from nvmwf.study.tasks import RUNS
from oracles import ROOT, Z
from projects import MOMENTS, Project, assert_same_figure, stored

PICTURES = {"figures/small.pdf", "figures/small.png", "plotted/small.csv"}
SET = "simulations/small/alpha~2"


@pytest.mark.slow
def test_an_edit_to_a_colour_only_redraws(project):
    project.use_own_checkout()
    project.edit_code("src/nvmwf/core/plotting/axes.py", "#1f77d0", "#1f77d1")
    assert project.rerun() == PICTURES


@pytest.mark.slow
def test_an_edit_to_the_statistics_reaches_the_figure_and_draws_no_run(project, finished):
    project.use_own_checkout()
    doubled = """def reduce_runs(*given):
    columns, fit = _reduce_runs(*given)
    return columns | {"mean": 2 * columns["mean"]}, fit


def _reduce_runs("""
    project.edit_code("src/nvmwf/core/statistics/moments.py", "def reduce_runs(", doubled)
    written = project.rerun()
    assert not {name for name in written if name.startswith(("store", "simulations"))}
    now, before = (pd.read_csv(x.results / "plotted/small.csv") for x in (project, finished))
    np.testing.assert_allclose(now["mean"], 2 * before["mean"])


@pytest.mark.slow
def test_runs_of_an_edited_sampler_are_stored_beside_the_earlier_ones(project, finished):
    project.use_own_checkout()
    sampler = "src/nvmwf/core/simulation/coalescent.py"

    before = project.store()
    project.edit_code(sampler, "theta, model.h * step", "theta, 2 * model.h * step")
    project.forget()
    assert (len(stored(project.rerun(MOMENTS))), project.drawn()) == (4, 4)
    assert not project.table(SET).equals(finished.table(SET))
    assert before.items() < project.store().items()
    project.edit_code(sampler, "theta, 2 * model.h * step", "theta, model.h * step")
    assert "exact/small.parquet" not in project.rerun()
    assert project.drawn() == 0
    assert_same_figure(project, finished)


@pytest.mark.slow
def test_runs_of_code_that_is_edited_during_the_job_are_not_stored(project):
    project.use_own_checkout()
    store = project.store()
    sampler = "src/nvmwf/core/simulation/coalescent.py"
    editing = """import sys

if sys.argv[0].endswith("simulate.py"):
    with open(__file__, "a") as own_text:
        print("# edited", file=own_text)
import numpy as np"""
    project.edit_code(sampler, "import numpy as np", editing)
    assert "code changed while the workflow ran" in project.run(MOMENTS, fails=True)
    assert project.store() == store


@pytest.mark.slow
def test_a_moved_checkout_reruns_nothing(project, tmp_path):
    project.use_own_checkout()
    moved = Project(project.folder.rename(tmp_path / "moved"))
    moved.command, moved.variables = project.command, {"PYTHONPATH": str(moved.folder / "src")}
    assert moved.rerun() == set()


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        *((method, {}) for method in ("gillespie", "downscale", "coalescent", "transition")),
        ("graded", {"tolerance": 0.01}),
        ("graded", {"tolerance": 0.01, "upper": 500}),
        ("transition", {"tolerance": 0.01, "start": "stationary", "observable": "abs(x - 0.3)"}),
        ("gillespie", {"model": {"up": "t * (N - X)", "down": "t * X"}}),
        ("transition", {"tolerance": 0.01, "model": {"up": "t * (N - X)", "down": "X"}}),
    ],
)
def test_a_sampler_runs_no_code_that_its_key_leaves_out(method, changes):
    plain = {"agents": 2000, "start": 10, "epsilon1": 3, "epsilon2": 4, "eta": 0.5, "h": 1}
    called = set()

    def note(frame, event, _):
        if event == "call":
            called.add(frame.f_code.co_filename)

    def draw():
        request = request_of(plain | {"alpha": None} | changes, np.array([1e-3, 1e-2]))
        return [*sample(request, method, 1, range(4))]

    draw()  # which imports and compiles
    sys.setprofile(note)
    try:
        draw()
    finally:
        sys.setprofile(None)
    package = ROOT / "src/nvmwf"
    ours = [Path(file).relative_to(package) for file in called if package in Path(file).parents]
    assert len(ours) > 5
    assert [path for path in ours if not RUNS.includes(path.as_posix())] == []


def section_of_the_manual(heading):
    manual = (ROOT / "docs/development.md").read_text(encoding="utf-8")
    return manual.split(f"## {heading}\n")[1].split("\n## ")[0]


def follow_the_manual(project, heading):
    """Apply the steps of a section to a checkout of the project's own. Return how many they are."""
    project.use_own_checkout()
    section = section_of_the_manual(heading)
    steps = re.findall(r"`([\w/.]+)`:\n\n *```(py|diff)\n(.*?) *```", section, re.DOTALL)
    for name, kind, block in steps:
        lines = textwrap.dedent(block).splitlines(keepends=True)
        if kind == "diff":
            old = "".join(line[1:] for line in lines if line[0] == " ")
            project.edit_code(name, old, "".join(line[1:] for line in lines))
        else:
            with (project.folder / name).open("a") as file:
                file.writelines(["\n", *lines])
    return len(steps)


def test_the_guide_names_the_files_that_draw_a_batch_of_fig1():
    guide = section_of_the_manual("From config.yaml to fig1.png")
    named = re.findall(r"^\| `([\w/.]+)` \| `(\w+)` \|", guide, re.MULTILINE)
    for file, name in named:
        path = ROOT / ("src/nvmwf" if file.startswith(("core", "study")) else "") / file
        assert name in re.findall(r"\w+", path.read_text(encoding="utf-8")), file
    of_a_batch = re.findall(r"`(core/[\w/.]+)`", guide.split("**Each batch**")[1].split("**")[0])
    assert "core/simulation/kernel.py" in of_a_batch
    assert all(map(RUNS.includes, of_a_batch))


@pytest.mark.slow
def test_the_manuals_new_sampler_works(project):
    assert follow_the_manual(project, "Add a sampler") == 2
    asked = ["--config", "method=dense", "runs=1000", "batch=500"]
    assert "dense takes at most 500 agents: set method to auto" in project.run(*asked, fails=True)
    project.run(*asked, "figures={small: {agents: 50, alpha: 2}}")
    assert project.drawn() == 2
    assert (project.summary()[["mean_distance", "variance_distance"]] < Z).all(axis=None)
    assert "matrix exponential" in (project.results / "provenance/methods.md").read_text()


@pytest.mark.slow
def test_the_manuals_new_analysis_works_and_is_never_stale(project):
    project.edit("  small:", "  fig4:")
    assert follow_the_manual(project, "Add an analysis") == 2

    def assert_it_gives(name, level, *options):
        project.run("above.csv", *options)
        paths = project.table("simulations/fig4/alpha~2")
        truth = (paths["X"] > level * paths["N"]).groupby(paths["t"]).mean()
        assert truth.iloc[-1] > 0
        np.testing.assert_allclose(pd.read_csv(project.folder / "above.csv")[name], truth)

    assert_it_gives("share", 0.5)
    assert "Nothing to be done" in project.run("above.csv")
    project.edit_code("Snakefile", "level=0.5", "level=0.01")
    assert_it_gives("share", 0.01)
    project.edit_code("above.py", '"share"', '"part"')
    assert_it_gives("part", 0.01)
    assert_it_gives("part", 0.01, "--config", "runs=20")
    for word in ("one", "two"):
        rule = f'rule word:\n    output: "word.txt"\n    shell: "echo {word} > {{output}}"\n'
        (project.folder / "Snakefile").write_text((ROOT / "Snakefile").read_text() + rule)
        project.run("word.txt")
        assert (project.folder / "word.txt").read_text() == f"{word}\n"


@pytest.mark.slow
def test_the_manuals_new_kind_of_picture_works(project):
    assert follow_the_manual(project, "Add a kind of picture") == 4
    for share in (0.5, 0.01):
        (project.folder / "asked.yaml").write_text(f"figures: {{small: {{above: {share}}}}}")
        written = project.rerun("--configfile", "asked.yaml")
        assert {"above/small.parquet", "figures/small-above.png"} <= written
        paths = project.table(SET)
        truth = (paths["X"] > share * paths["N"]).groupby(paths["t"]).mean()
        table = project.table("above/small.parquet").query("set == 'alpha~2'")
        assert 0 < truth.iloc[-1] == table["share"].iloc[-1]
        np.testing.assert_allclose(table["share"], truth)
    assert project.drawn() == 0
    assert project.rerun("--configfile", "asked.yaml") == set()
    project.run("--configfile", "asked.yaml", "--report", "report.html")
    assert "Share of the runs above the level." in (project.folder / "report.html").read_text()


@pytest.mark.slow
def test_an_edit_to_the_papers_rates_turns_its_shortcuts_off(project):
    project.use_own_checkout()
    project.edit_code(
        "src/nvmwf/core/models/voter.py", "return pace * second", "return 1.05 * pace * second"
    )
    assert "VoterModel.rates gives others: set method to auto" in project.run(fails=True)
    settings = ["method=auto", "figures={small: {alpha: null, epsilon1: 2, epsilon2: 2}}"]
    project.run(MOMENTS, "results/exact/small.parquet", "--config", *settings)
    last = project.table("moments/small.parquet").iloc[-1]
    assert project.table("exact/small.parquet")["exact_mean"].iloc[-1] == pytest.approx(
        0.9996, 1e-5
    )
    assert abs(last["mean"] - 0.9996) < 5 * last["mean_se"]


@pytest.mark.slow
def test_an_edit_to_how_a_set_becomes_a_model_draws_the_runs_again(project, finished):
    project.use_own_checkout()
    epsilons = 'plain["epsilon1"]', 'plain["epsilon2"]'
    project.edit_code("src/nvmwf/study/sets.py", ", ".join(epsilons), ", ".join(epsilons[::-1]))
    assert len(stored(project.rerun(MOMENTS))) == 4
    assert not project.table(SET).equals(finished.table(SET))
