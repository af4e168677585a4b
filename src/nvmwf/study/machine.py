"""Make a run work with this computer's paths and its terminal."""

import codecs
import io
import multiprocessing
import os
import shlex
import sys

_IN_ASCII = {"±": "+-", "–": "-", "−": "-"}
_SPELT_OUT = "nvmwf.spelt-out"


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
