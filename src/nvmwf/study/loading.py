"""Read the study of a Snakefile, and make its run work with this computer's paths and terminal."""

import codecs
import gc
import io
import multiprocessing
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nvmwf.study.config.layers import module_sources, read_sources
from nvmwf.study.config.reader import StudyError
from nvmwf.study.internals import Invocation
from nvmwf.study.plan.study import Study

_IN_ASCII = {"±": "+-", "–": "-", "−": "-"}
_SPELT_OUT = "nvmwf.spelt-out"


def load_study(invocation: Invocation, config: Mapping[str, Any], paper: Path) -> Study:
    """Return the checked study, or end with one line. `paper` is the default study's file."""
    gc.freeze()  # or each collection of garbage while planning would look at all the imports
    call_python_by_name()
    spell_out_what_the_terminal_lacks()
    try:
        if invocation.has_module_config:
            layers = module_sources(config)
        elif invocation.is_module:  # the options on the command line are the importing workflow's
            layers = read_sources(paper, (), (), replace=False)
        else:
            layers = read_sources(paper, invocation.files, invocation.entries, invocation.replaces)
        study = Study(layers)
    except StudyError as error:
        sys.exit(f"error: {error}")
    for line in layers.overruled() if invocation.plans else ():
        print(line, file=sys.stderr)
    return study


def call_python_by_name() -> None:
    """Let jobs find this Python on the PATH, if a shell would split its path.

    Snakemake starts a script by `sys.executable`, without quotes. An environment that lies in
    "My Drive" is then activated for the jobs, as `source .venv/bin/activate` would do.
    """
    if shlex.quote(sys.executable) != sys.executable:
        multiprocessing.set_executable(sys.executable)  # which does not search the PATH
        folder, sys.executable = os.path.split(sys.executable)
        os.environ["PATH"] = os.pathsep.join([folder, *os.get_exec_path()])


def spell_out_what_the_terminal_lacks() -> None:
    """A character such as γ would otherwise end the run when it is printed."""
    codecs.register_error(_SPELT_OUT, _spelt_out)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors=_SPELT_OUT)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start]
    return _IN_ASCII.get(lacking, ascii(lacking).strip("'")), error.start + 1
