"""A command and its jobs, in new processes that have imported their libraries already.

Those imports are most of a short run. Nothing of nvmwf is imported ahead. A test that sets
other variables than PYTHONPATH, sends a signal or depends on how a library starts takes a new
interpreter.
"""

import atexit
import contextlib
import importlib
import json
import multiprocessing.forkserver
import os
import runpy
import shlex
import socket
import sys
import tempfile
import threading
from pathlib import Path
from unittest import mock

_server = multiprocessing.get_context("forkserver")
_server.set_forkserver_preload(["preloaded"])

# What Snakemake takes for Python: it has the test's process fork the script, and waits for that.
_CLIENT = """
import json, os, socket, sys
connection = socket.socket(socket.AF_UNIX)
connection.connect(sys.argv[1])
connection.sendall(json.dumps([sys.argv[2], os.getcwd(), {**os.environ}]).encode() + b"\\n")
sys.exit(connection.recv(1) != b"0")
"""


def run_forked(program, arguments, folder, variables):
    """Return the exit code of `program`, nvmwf or snakemake, and all that it printed."""
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parent)):
        multiprocessing.forkserver.ensure_running()
    with tempfile.TemporaryDirectory() as scratch, socket.socket(socket.AF_UNIX) as listener:
        output, address, python = (Path(scratch, name) for name in ("output", "socket", "python"))
        client = shlex.join([sys.executable, "-S", "-c", _CLIENT, str(address)])
        python.write_text(f'#!/bin/sh\nexec {client} "$@"\n')
        python.chmod(0o755)
        output.touch()
        listener.bind(str(address))
        listener.listen()
        process = _server.Process(
            target=_command,
            args=([program, *arguments], str(python), folder, os.environ | variables, output),
        )
        process.start()
        forking = threading.Thread(target=_fork_scripts, args=(listener, output))
        forking.daemon = True  # or Ctrl-C would leave pytest waiting for it
        forking.start()
        process.join()
        with socket.socket(socket.AF_UNIX) as last:  # which asks for nothing
            last.connect(str(address))
        forking.join()
        return process.exitcode, output.read_text()


def _fork_scripts(listener, output):
    while True:
        with listener.accept()[0] as connection, connection.makefile() as lines:
            if not (asked := lines.readline()):
                return
            _server.Process(target=_script, args=(connection, *json.loads(asked), output)).start()


def _enter(folder, variables, output):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    sys.path[:0] = filter(None, variables.get("PYTHONPATH", "").split(os.pathsep))
    descriptor = os.open(output, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(descriptor, stream.fileno())


def _script(connection, path, *surroundings):
    _enter(*surroundings)
    runpy.run_path(path, run_name="__main__")
    with contextlib.suppress(BrokenPipeError):  # the command may have ended on another's failure
        connection.sendall(b"0")


def _command(command, python, *surroundings):
    _enter(*surroundings)
    sys.argv, sys.executable = command, python
    try:
        importlib.import_module(f"{command[0]}.cli").main()
    except SystemExit as ending:
        code = ending.code or 0
    atexit._run_exitfuncs()  # a forked process skips them, and a dry run ends in one
    if isinstance(code, str):
        print(code, file=sys.stderr)
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(1 if isinstance(code, str) else code)  # without waiting a second for Snakemake's timer
