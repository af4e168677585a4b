"""The `nvmwf` command in a new process that has imported Snakemake already.

That import takes over a second, which is most of a short run. Nothing of nvmwf is imported ahead.
"""

import atexit
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_server = multiprocessing.get_context("forkserver")
_server.set_forkserver_preload(
    ["snakemake.cli", "snakemake.report.html_reporter", "nbformat", "smart_open", "pydantic.main"]
)


def run_forked(arguments, folder):
    """Return the command's exit code, and all that it printed."""
    with tempfile.NamedTemporaryFile() as output:
        process = _server.Process(
            target=_run, args=(arguments, folder, {**os.environ}, output.name)
        )
        process.start()
        process.join()
        return process.exitcode, Path(output.name).read_text()


def _run(arguments, folder, variables, output):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    descriptor = os.open(output, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(descriptor, stream.fileno())
    sys.argv = ["nvmwf", *arguments]

    from nvmwf.cli import main

    try:
        main()
    finally:
        atexit._run_exitfuncs()  # a forked process skips them, and a dry run ends in one
