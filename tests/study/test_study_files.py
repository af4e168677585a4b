import re
from pathlib import Path

import pytest

from nvmwf import VoterModel
from nvmwf.study.config.layers import StudyError, read_sources
from nvmwf.study.config.values import resolve_state
from nvmwf.study.plan.figures import read_figures
from nvmwf.study.plan.study import Study
from oracles import PAPER_SETS, ROOT
from projects import NVMWF, STUDY, Project, planned, recipes

TYPED = (
    STUDY.replace("100000", "1e5")
    .replace("1.0e-4", "1e-4")
    .replace("runs: 40", 'runs: "4_0"')
    .replace("start: 10", "start: 010\t")
    .replace("[2, 4]", "['2.0', 4e0]")
)


@pytest.mark.parametrize(
    "content",
    [
        TYPED.encode(),
        STUDY.replace("100000", "100_000").replace("\n", "\r\n").encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.replace(" ", "\xa0").replace("\n", "\t\r").encode(),
    ],
    ids=["typed", "bom-crlf", "utf-16", "pasted"],
)
def test_files_as_people_save_them_plan_the_same_jobs(tmp_path, content):
    plain = planned(tmp_path, STUDY)
    (path := tmp_path / "study.yaml").write_bytes(content)
    saved = Study(read_sources(path, [], [], False))
    assert repr([recipes(saved), saved.pictures]) == repr([recipes(plain), plain.pictures])
    # The start stays a formula as typed; its value is in the samplings.
    ours, theirs = (vars(study.figures["small"].settings) for study in (saved, plain))
    assert ours | {"start": None} == theirs | {"start": None}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-be", "shift-jis"])
def test_a_study_in_another_encoding_gets_one_line(tmp_path, encoding):
    (path := tmp_path / "study.yaml").write_text(STUDY + "# 3° C\n", encoding=encoding)
    with pytest.raises(StudyError, match=r"^\S*study.yaml: [^\n]*save it as UTF-8$"):
        read_sources(path, [], [], False)


def test_a_study_that_is_saved_in_another_way_is_up_to_date(project):
    project.study.write_bytes(TYPED.encode("utf-16"))
    assert project.rerun() == set()


MISTAKES = [
    ("epsilon1: 3", "epsilon_1: 3", "study.yaml:11: figures.small.epsilon_1", "mean epsilon1?"),
    ("runs: 40", "rusn: 40", "study.yaml:2: rusn", "mean runs?"),
    ("points: 25", "point: 25", "study.yaml:5: times.point", "mean points?"),
    ("start: 10\n", "start: 10\n    start: 11\n", "study.yaml:11", "duplicate key start"),
    ("    start: 10", "\tstart: 10", "study.yaml:10", "tab"),
    ("[2, 4]", "1,25", "study.yaml:13: figures.small.alpha", "comma"),
    ("[2, 4]", "[1,25, 4]", "study.yaml:13: figures.small.alpha", "decimal point"),
    ("[2, 4]", "[2, 4", "study.yaml:14", "expected"),
    ("[2, 4]", "[2, 2.0]", "figures.small", "alpha~2 is listed twice"),
    ("[2, 4]", "", "figures.small.alpha", "has no value"),
    ("[2, 4]", "[2, 0]", "study.yaml:13", "must not be 0"),
    ("epsilon1: 3", "epsilon1: .nan", "study.yaml:11: figures.small.epsilon1", "finite"),
    ("start: 10", "start: 100001", "study.yaml:10: figures.small.start", "between 0 and 100000"),
    (
        "start: 10\n    epsilon1: 3\n    epsilon2: 4",
        "start: stationary\n    epsilon1: 0\n    epsilon2: 0",
        "study.yaml:10: figures.small.start",
        "not unique",
    ),
    ("start: 10", "start: 10.5", "study.yaml:10: figures.small.start", "whole number"),
    ("start: 10", "start: N^2", "study.yaml:10: figures.small.start", "3*N/4"),
    ("epsilon2: 4", "epsilon: 4", "study.yaml:11: figures.small.epsilon1", "with epsilon"),
    ("start: 1.0e-4", "start: 0", "study.yaml:5: times.start", "spacing: linear"),
    ("A small study", "$\\alpa$\n    style: {math: true}", "figures.small.title", "valid math"),
    ("epsilon2: 4", "mu: 5", "study.yaml:12: figures.small.mu", "epsilon2 = -1"),
    ("epsilon2: 4", "epsilon2: 4\n    mu: 0", "study.yaml:13", "conflicts"),
    ("    agents: 100000\n", "", "study.yaml:7: figures.small.agents", "missing"),
    ("coalescent", "gillespie\nmax_hours: 0.01", "study.yaml:4", "would take about"),
    ("coalescent", "exact", "study.yaml:4: method", "downscale, gillespie"),
    (
        "  small:",
        "  SMALL: {agents: 9, start: 1, epsilon: 1}\n  small:",
        "study.yaml:8",
        "rename it",
    ),
    ("  small:", f"  run{'0' * 25}:", "study.yaml:7", "20 repeats"),
    ("title: A small study", "passage: {upper: 5}", "figures.small.passage.upper", "above start"),
    ("agents: 100000", "agents: 1e13", "figures.small.agents", "1e+12"),
    ("runs: 40", "runs: 1e8", "study.yaml:2: runs", "1e+07"),
    ("runs: 40", "runs: 1e7", "study.yaml:3", "raise batch"),
    ("points: 25", "points: 1e7", "times.points", "1e+06"),
    ("[2, 4]", f"{[*range(1, 99)]}\n    h: {[*range(1, 99)]}", "figures.small", "9604 parameter"),
    ("seed: 5", "seed: 5 #" + "." * 1_000_000, "study.yaml", "file size"),
    ("seed: 5", "seed: &a [*a, *a]", "study.yaml:1", "nested"),
]


@pytest.mark.parametrize(("old", "new", "where", "why"), MISTAKES, ids=[m[3] for m in MISTAKES])
def test_a_mistake_gets_one_short_message(tmp_path, monkeypatch, old, new, where, why):
    monkeypatch.chdir(tmp_path)
    assert old in STUDY
    Path("study.yaml").write_text(STUDY.replace(old, new))
    with pytest.raises(StudyError) as caught:
        Study(read_sources(Path("study.yaml"), [], [], False))
    (message,) = str(caught.value).splitlines()
    assert where in message
    assert why in message
    assert len(message) < 300


def test_the_command_prints_just_that_message_and_loses_nothing(project):
    before = project.stamps()
    project.edit("epsilon1: 3", "epsilon_1: 3")
    (message,) = project.run(fails=True).splitlines()
    assert message.startswith("error: study.yaml:11: figures.small.epsilon_1")
    assert project.stamps() == before


@pytest.mark.parametrize(
    ("text", "state"),
    [
        ("3*N/4", 752),
        ("3N/4", 752),
        ("0.1 * N", 100),
        ("N*0.3", 300),
        ("N/2+5", 506),
        ("N-1e1", 993),
    ],
)
def test_a_start_may_be_a_share_of_n(text, state):
    assert resolve_state(text, 1003) == state


@pytest.mark.parametrize("title", ["Диффузия".encode("cp1251"), "é ".encode() + b"\xe9"])
def test_other_code_pages_are_refused_and_not_misread(tmp_path, title):
    output = Project(tmp_path, STUDY.encode().replace(b"A small study", title)).run(fails=True)
    assert "study.yaml: is no plain text in UTF-8: save it as UTF-8" in output


def test_a_missing_file_is_named(tmp_path):
    assert "study.yaml: cannot be read" in Project(tmp_path).run(fails=True)


def test_a_bad_override_is_named(tmp_path):
    output = Project(tmp_path, STUDY).run("--config", "runs=1.5", fails=True)
    assert "--config: runs: must be a whole number" in output


@pytest.fixture
def paper(tmp_path):
    project = Project(tmp_path)
    project.command = [*NVMWF, "-n"]
    return project


def test_a_bare_command_plans_the_papers_sets(paper):
    plan = paper.run()
    for figure, name in PAPER_SETS:
        assert f"results/simulations/{figure}/{name}/batch-00000.parquet" in plan
    assert re.findall(r"Simulating (\w+).* by downscale", plan) == ["appendixA"] * 2
    assert "figures/downscale-bias.png" in plan
    assert "figures/fig1-densities.png" in plan


def test_the_papers_own_method_draws_all_figures_on_request(paper):
    plan = paper.run("--config", "method=downscale")
    assert set(re.findall(r"Simulating .* by (\w+)", plan)) == {"downscale"}
    assert "fig7/eta~-1/batch-00003.parquet" in plan
    assert "does not apply" not in plan


def test_a_figures_own_value_that_wins_over_an_option_is_named(paper):
    plan = paper.run("--config", "method=transition", "runs=10")
    assert re.findall(".*does not apply.*", plan) == [
        "--config method does not apply to appendixA: it has its own method."
    ]


@pytest.mark.parametrize(
    ("own", "options", "keys"),
    [
        ("times: {stop: 1}", ["times={stop: 2, points: 5}"], ["times.stop"]),
        ("times: [1, 2]", ["times={stop: 2}"], ["times.stop"]),
        ("style: {dpi: 80}, seed: 3", ["style={color: blue}", "seed=3"], []),
        ("runs: null", ["runs=5"], []),
        ("runs: 9", ["runs=5", "figures={f: {runs: 7}}"], []),
    ],
)
def test_only_a_value_that_really_wins_is_named(tmp_path, own, options, keys):
    (study := tmp_path / "study.yaml").write_text(f"figures: {{f: {{{own}}}}}")
    assert [line.split()[1] for line in read_sources(study, [], options, False).overruled()] == keys


def test_config_files_merge_over_the_paper_unless_they_replace_it(paper):
    paper.study.write_text(
        STUDY.replace("coalescent", "auto") + "  fig3: null\n  fig1: {alpha: [3]}\n"
    )
    plan = paper.run("--configfile", "study.yaml", "--config", "figures={fig4: null}")
    assert all(name in plan for name in ("small/alpha~2", "fig1/alpha~3", "fig2/alpha~2"))
    assert not any(name in plan for name in ("fig3/", "fig4/", "fig1/alpha~2"))

    paper.study.write_text(STUDY)
    assert "fig2" not in paper.run("--configfile", "study.yaml", "--replace-workflow-config")
    paper.study.write_text("runs: 5\nruns: 6\n")
    assert "study.yaml:2: duplicate" in paper.run("--configfile", "study.yaml", fails=True)


def test_config_yaml_holds_the_papers_parameters():
    figures = read_figures(read_sources(ROOT / "config.yaml", [], [], replace=False))
    sets = {(f.name, s.name): s.request for f in figures for s in f.sets.values()}
    check = {("appendixA", f"start~{x}"): (VoterModel(10**5, 3, 4), x, 2) for x in (10, 99_990)}
    found = {key: (p.model, p.start, p.observable.alpha) for key, p in sets.items()}
    assert found == PAPER_SETS | check
