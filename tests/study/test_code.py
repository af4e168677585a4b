"""What an edit to the code makes the workflow do again."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from nvmwf.core.simulation.sampler import sample
from nvmwf.study import code
from nvmwf.study.code import code_hash, run_code_hash, run_sources
from nvmwf.study.sets import request_of
from oracles import ROOT, Z
from projects import MOMENTS, NVMWF, Project, stored

PICTURES = {"figures/small.pdf", "figures/small.png", "plotted/small.csv"}
SAMPLER = ROOT / "workflow/scripts/simulate.py"
SET = "simulations/small/alpha~2"


@pytest.mark.slow
def test_an_edit_to_comments_or_a_colour_only_redraws(project):
    project.use_own_checkout()
    sampler = "src/nvmwf/core/simulation/methods/coalescent.py"
    project.edit_code(sampler, "Exact trajectories", "Paths")
    project.edit_code(sampler, "import numpy as np", "import numpy as np  # arrays")
    project.edit_code("workflow/scripts/simulate.py", "Sample one", "Draw one")
    project.edit_code("src/nvmwf/core/plotting/style.py", "#1f77d0", "#1f77d1")
    assert project.rerun() == PICTURES


@pytest.mark.slow
def test_runs_of_an_edited_sampler_are_stored_beside_the_earlier_ones(project, finished):
    project.use_own_checkout()
    sampler = "src/nvmwf/core/simulation/methods/coalescent.py"

    before = project.store()
    project.edit_code(sampler, "theta, model.h * step", "theta, 2 * model.h * step")
    project.forget()
    written = project.rerun(MOMENTS)
    assert "nvmwf --adopt" in project.output
    assert (len(stored(written)), project.drawn()) == (4, 4)
    assert not project.table(SET).equals(finished.table(SET))
    assert before.items() < project.store().items()
    project.edit_code(sampler, "theta, 2 * model.h * step", "theta, model.h * step")
    assert "exact/small.parquet" not in project.rerun()
    assert project.table(SET).equals(finished.table(SET))


@pytest.mark.slow
def test_adoption_keeps_the_runs_that_other_code_drew(project):
    project.use_own_checkout()
    sampler = "src/nvmwf/core/simulation/methods/coalescent.py"
    project.edit_code(sampler, "theta, model.h * step", "theta, 3 * model.h * step")
    command, project.command = project.command, [*NVMWF]
    assert "Adopted 4" in project.run("--adopt")
    project.command = command
    project.run()
    assert project.drawn() == 0


@pytest.mark.slow
def test_a_moved_checkout_with_new_dates_reruns_nothing(project, tmp_path):
    project.use_own_checkout()

    moved = Project(project.folder.rename(tmp_path / "moved"))
    moved.command, moved.variables = project.command, {"PYTHONPATH": str(moved.folder / "src")}
    for path in moved.folder.rglob("*"):
        os.utime(path)
    assert moved.rerun() == set()


SOURCE = '''
"""Words."""
import helper
def step(x: int) -> int:
    """More words."""
    return [x + 1, [2], f"{x:>3}"]  # why
'''


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("Words", "Prose", False),
        ('    """More words."""\n', "", False),
        ("# why", "", False),
        (": int", ": float", False),
        ("x + 1", "(x\n + 1)", False),
        ("x + 1", "x - 1", True),
        ("x + 1", "x + 1.0", True),
        ("x + 1, [2]", "[x + 1, 2]", True),
        (">3", ">4", True),
        ("RATE = 1", "RATE = 2", True),
    ],
)
def test_only_what_code_does_is_hashed(tmp_path, old, new, matters):
    hashes = set()
    for name, replacement in (("before", old), ("after", new)):
        (tmp_path / name).mkdir()
        for file, text in (("script.py", SOURCE), ("helper.py", "RATE = 1")):
            (tmp_path / name / file).write_text(text.replace(old, replacement))
        hashes.add(code_hash(tmp_path / name / "script.py"))
    assert len(hashes) == 1 + matters


@pytest.fixture
def hash_of_module(tmp_path, monkeypatch):
    """Write a module with a fixed date, and give its hash as a new job would find it."""
    monkeypatch.setattr(code, "_PACKAGE", tmp_path)

    def of(text):
        (module := tmp_path / "module.py").write_text(text)
        os.utime(module, (0, 0))
        code._read.cache_clear()
        return code_hash(module)

    return of


def test_a_kept_hash_spares_the_parsing(hash_of_module, monkeypatch):
    first = hash_of_module("RATE = 1")
    monkeypatch.delattr(code, "_parse")
    assert hash_of_module("RATE = 1") == first


def test_a_kept_hash_does_not_outlive_an_edit_of_the_same_size_and_date(hash_of_module):
    assert hash_of_module("RATE = 1") != hash_of_module("RATE = 2")


def test_a_kept_hash_does_not_outlive_the_rules_of_hashing(hash_of_module, monkeypatch):
    first = hash_of_module("RATE: int = 1")
    monkeypatch.setattr(code, "_NO_EFFECT", ())
    monkeypatch.setattr(code, "_THIS_CODE", b"edited")
    assert hash_of_module("RATE: int = 1") != first


@pytest.mark.parametrize("damage", [lambda kept: kept.write_text('{"'), Path.mkdir])
def test_a_kept_hash_that_cannot_be_used_is_done_without(hash_of_module, tmp_path, damage):
    first = hash_of_module("RATE = 1")
    (kept,) = tmp_path.glob("__pycache__/*.json")
    kept.unlink()
    damage(kept)
    assert hash_of_module("RATE = 1") == first


MESSAGES = """
def rate(x, key):
    if x < 0:
        raise ValueError(f"x is {x}")
    if key == "a key with words":
        return stream("the start of a run")
    return "full chain"

def obstacle(x):
    return f"needs a start near {x}"

def _error(x) -> ValueError:
    return ValueError(str(x) + "!")
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ('f"x is {x}"', '"x must be positive"', False),
        ("needs a start near {x}", "cannot start so far out", False),
        ('"!"', '"?"', False),
        ("raise ValueError", "raise AccuracyError", True),
        ("x < 0", "x <= 0", True),
        ("key with words", "key with more words", True),
        ("start of a run", "end of a run", True),
        ("full chain", "whole chain", True),
        ('f"needs a start near {x}"', "None", True),
    ],
)
def test_messages_count_for_tables_but_not_for_runs(tmp_path, old, new, matters):
    (before := tmp_path / "before.py").write_text(MESSAGES)
    (after := tmp_path / "after.py").write_text(MESSAGES.replace(old, new))
    assert code_hash(before) != code_hash(after)
    assert (run_code_hash(before, "graded") != run_code_hash(after, "graded")) == matters


def test_no_key_depends_on_a_message_or_an_estimate_or_another_method(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__py*"))
    project, core = Project(tmp_path), "src/nvmwf/core"
    program = f"""import pathlib; from nvmwf.study.code import run_code_hash as of
print(*(of(pathlib.Path({str(SAMPLER)!r}), method) for method in ("downscale", "transition")))"""

    def keys():
        return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path / "src")

    before = keys()
    project.edit_code(f"{core}/models/formula.py", "is nested too deeply", "has too many brackets")
    project.edit_code(f"{core}/models/formula.py", "check its brackets", "look at its brackets")
    project.edit_code(f"{core}/models/formula.py", "write a power as", "write powers like this:")
    project.edit_code(f"{core}/simulation/cost.py", "CHECK = 0.03", "CHECK = 0.04")
    project.edit_code(f"{core}/simulation/methods/gillespie.py", "6e-8", "7e-8")
    project.edit_code(f"{core}/simulation/methods/coalescent.py", "BLOCK = 250", "BLOCK = 500")
    project.edit_code(f"{core}/simulation/choice.py", "    coalescent,\n", "")
    project.edit_code(f"{core}/exact/time_dependent/work.py", "3e-6", "4e-6")
    assert keys() == before
    project.edit_code(f"{core}/simulation/methods/base.py", '"start"', '"first"')
    assert not set(keys().split()) & set(before.split())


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
            called.add((frame.f_code.co_filename, frame.f_code.co_name))

    def draw():
        request = request_of(plain | {"alpha": None} | changes, np.array([1e-3, 1e-2]))
        return [*sample(request, method, 1, range(4))]

    draw()  # which imports and compiles
    sys.setprofile(note)
    try:
        draw()
    finally:
        sys.setprofile(None)
    package, hashed = str(ROOT / "src"), {*map(str, run_sources(SAMPLER, method))}
    assert any(file in hashed for file, _ in called)
    left_out = {name for file, name in called if file.startswith(package) and file not in hashed}
    assert left_out <= {"check_agents"}  # which only refuses
    assert not [name for _, name in called if name.startswith("estimated_")]


def test_hashes_follow_imports_into_the_library(tmp_path):
    def reaches(script, package):
        return code_hash(script) != code_hash(script, without=(package,))

    (public := tmp_path / "public.py").write_text("import nvmwf")
    assert reaches(public, "nvmwf.core.exact.laplace.resolvent")
    sampler = ROOT / "workflow/scripts/simulate.py"
    assert reaches(sampler, "nvmwf.core.simulation.kernel")
    assert not reaches(sampler, "nvmwf.core.plotting")
    assert not reaches(sampler, "nvmwf.core.statistics")
    assert run_code_hash(sampler, "graded") != run_code_hash(sampler, "gillespie")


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
    assert {ROOT / "src/nvmwf" / file for file in of_a_batch} <= run_sources(SAMPLER, "downscale")


@pytest.mark.slow
def test_the_manuals_new_sampler_works(project):
    assert follow_the_manual(project, "Add a sampler") == 2
    project.run(MOMENTS)
    assert project.drawn() == 0
    asked = ["--config", "method=dense", "runs=1000", "batch=500"]
    assert "dense takes at most 500 agents: set method to auto" in project.run(*asked, fails=True)
    project.run(*asked, "figures={small: {agents: 50, alpha: 2}}")
    assert project.drawn() == 2
    assert (project.summary()[["mean_distance", "variance_distance"]] < Z).all(axis=None)
    assert "matrix exponential" in (project.results / "provenance/methods.md").read_text()


@pytest.mark.slow
def test_the_manuals_new_analysis_works(project):
    assert follow_the_manual(project, "Add an analysis") == 5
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
