"""What the command prints."""

import fcntl
import os
import pty
import re
import shlex
import signal
import struct
import subprocess
import termios
import time

import pytest

from oracles import ROOT
from projects import SNAKEMAKE, STUDY, Project, assert_same_figure


@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left(project):
    reader, writer = pty.openpty()
    fcntl.ioctl(writer, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 100, 0, 0))
    shown = b""
    with project.start("--config", "seed=6", stdout=writer) as process:
        os.close(writer)
        with pytest.raises(OSError, match="Input/output"):  # noqa: PT012 - how a terminal ends
            while True:
                shown += os.read(reader, 4096)
    os.close(reader)
    assert process.returncode == 0
    assert re.search(r"\d+%\|.*\| \d+ of 11 jobs done, about \d\d:\d\d left", shown.decode())
    assert shown.count(b"\n") <= 6
    assert shown.decode().rstrip().endswith("Figures: results/figures")


def test_a_dry_run_gives_reasons(project):
    plan = project.run("-n", "--config", "seed=6")
    assert "Simulating small, alpha = 2: runs 20 to 39 by coalescent, because the param" in plan
    assert "Averaging the runs of small, because the seed changed\n" in plan
    assert "To run because the parameters, seed, times or method changed: 4 simulate" in plan


def test_a_verbose_run_keeps_snakemakes_words(project):
    assert "Finished jobid" in project.run("--verbose", "--forcerun", "summary")


def test_a_failed_job_shows_its_log(project):
    project.edit("agents: 100000", "agents: 1e9")
    project.edit("epsilon1: 3\n    epsilon2: 4", "epsilon: 1e5")
    lines = project.run("results/exact/small.parquet", fails=True).splitlines()
    assert lines[-4:-2] == ["error: rule exact failed", "--- results/logs/exact/small.log"]
    assert "drift is too strong" in lines[-1]


def last_words(output):
    assert "Traceback" not in output
    said = [line for line in output.splitlines() if not re.match(r"Running|\d+ of \d+", line)]
    assert len(said) == 1, output
    return said[0]


@pytest.mark.slow
def test_ctrl_c_ends_in_one_line_and_the_next_run_goes_on(tmp_path, finished):
    project = Project(tmp_path, STUDY)
    with project.start("--cores=2", start_new_session=True) as process:
        while not any(project.results.glob("store/*/*.parquet")):
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        assert last_words(process.communicate()[0]).startswith("Interrupted")
    assert process.returncode == 130
    store = project.store()
    project.drawn()
    project.run()
    assert project.drawn() == 4 - len(store)
    assert store.items() <= project.store().items()
    assert_same_figure(project, finished)


def test_a_stale_lock_names_a_remedy_that_works(project):
    (locks := project.folder / ".snakemake/locks").mkdir(exist_ok=True)
    (locks / "0.output.lock").write_text("results/summary.csv\n")
    project.edit("  small:", "  other:")
    assert last_words(project.run(fails=True)).endswith("run nvmwf --unlock")
    project.command = project.command[:-1]
    project.run("--unlock")
    assert not [*locks.glob("*")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mount", "said"),
    [
        ("-t tmpfs -o size=48k none results", "the disk is full"),
        ("-t tmpfs -o size=120k none .snakemake", "the disk is full"),
        ("-t tmpfs -o size=8k none .snakemake", "the disk is full"),
        ("-t tmpfs -o ro none results", "make the folder writable"),
        ("--bind -o ro . .", "make the folder writable"),
    ],
)
def test_a_full_or_read_only_disk_ends_in_one_line(tmp_path, mount, said):
    private = ["unshare", "--user", "--map-root-user", "--mount"]
    if subprocess.run([*private, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    project = Project(tmp_path, STUDY.replace("batch: 20", "batch: 4"))
    for name in ("results", ".snakemake"):
        (tmp_path / name).mkdir()
    script = f'mount {mount} && cd "$PWD" && exec {shlex.join(project.command)} "$@"'
    project.command = [*private, "sh", "-c", script, "sh"]
    assert said in last_words(project.run(fails=True))


@pytest.mark.slow
def test_plain_snakemake_keeps_its_own_output(project):
    project.use_own_checkout()
    assert project.command == SNAKEMAKE
    output = project.run("small", "--config", "seed=6")
    assert "Finished jobid" in output
    assert not re.search(r"[0-9a-f]{12}|\.snakemake/nvmwf", output)
    ending = "Verdicts: 2 confirmed\nOut of date until you run without a target: "
    ending += "results/summary.csv and results/provenance\nFigures:\n"
    assert f"{ending}  results/figures/small.pdf\n  results/figures/small.png\n" in output


def test_every_rule_has_a_message():
    for path in [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")]:
        rules = re.split(r"^ *rule(?: \w+)?:$", path.read_text(), flags=re.MULTILINE)[1:]
        assert all("message:" in rule for rule in rules), path


def test_runs_that_are_only_cut_anew_are_not_called_simulated(project):
    plan = project.run("-n", "--config", "runs=50", "batch=30")
    assert "Gathering small, alpha = 2: runs 0 to 29 by coalescent, simulating only those" in plan


@pytest.mark.slow
def test_a_scan_of_passage_times_has_no_verdicts(tmp_path):
    study = """figures: {f: {agents: [1000, 2000], start: 10, epsilon: 3, runs: 0, scan: agents,
                             passage: {upper: N/2}}}"""
    output = (project := Project(tmp_path, study)).run(
        "results/summary.csv", "results/scans/f.parquet"
    )
    assert project.summary()["gamma_theory"].notna().all()
    assert "Scan of agents, 2 sets: results/scans/f.parquet" in output
    assert "verdict" not in (output + (project.results / "summary.md").read_text("utf-8")).lower()
