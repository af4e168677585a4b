"""What nvmwf uses of Snakemake's internals lies in one file, and fails in one line."""

import re
import sys
from pathlib import Path

import pytest
import snakemake
import snakemake_interface_common

from nvmwf.study import terminal
from nvmwf.study.internals import WORKING_VERSION
from oracles import ROOT
from projects import STUDY, Project


def test_no_other_file_reaches_into_snakemake():
    for path in (ROOT / "src/nvmwf").rglob("*.py"):
        if path.name != "internals.py":
            assert not re.search(r"(from|import) snakemake\b|\bworkflow\.\w", path.read_text()), (
                path
            )
    for path in (ROOT / "workflow").rglob("*.smk"):
        assert set(re.findall(r"\bworkflow\.(\w+)", path.read_text())) <= {"snakefile"}, path


def test_the_version_that_is_named_is_the_one_that_is_tested():
    assert f"snakemake=={WORKING_VERSION}" in (ROOT / "constraints.txt").read_text().split()


def test_snakemake_still_words_its_messages_so():
    folders = [Path(package.__path__[0]) for package in (snakemake, snakemake_interface_common)]
    source = "".join(path.read_text() for folder in folders for path in folder.rglob("*.py"))
    patterns = (each.pattern for each in (terminal.KEPT, terminal.DROPPED, terminal.LOCKED))
    for part in "|".join(patterns).replace("^", "").split("|"):
        assert part.removeprefix("CalledProcessError") in source  # the name of any exception


@pytest.mark.parametrize(
    "removal",
    [
        "del snakemake.cli.args_to_api",
        "del snakemake.modules.WorkflowModifier.is_main_snakefile",
        "del snakemake.workflow.Workflow.touch",
    ],
)
def test_a_snakemake_that_lacks_an_internal_ends_in_a_line_with_a_version(tmp_path, removal):
    project = Project(tmp_path, STUDY)
    program = (
        f"import snakemake.cli, snakemake.workflow; {removal}; import nvmwf.cli as c; c.main()"
    )
    project.command = [sys.executable, "-c", program, "study.yaml"]
    output = project.run(fails=True)
    assert output.splitlines()[-1].endswith(f"pip install snakemake=={WORKING_VERSION}")
    assert "Traceback" not in output
