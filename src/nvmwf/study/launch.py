"""Start a study: from the command, which runs Snakemake or prunes the store, or a Snakefile."""

import codecs
import contextlib
import functools
import gc
import io
import logging
import multiprocessing
import os
import re
import shlex
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from nvmwf.study import terminal
from nvmwf.study.config.layers import STUDY_VARIABLE, StudyError, module_sources, read_sources
from nvmwf.study.internals import CommandLine, Invocation, is_locked
from nvmwf.study.plan.study import Study
from nvmwf.study.store import (
    BATCHES,
    PASSAGES,
    PATHS,
    remove_empty_folders,
    stamp,
    store_key,
    stored_batches,
    stored_original,
    stored_parts,
)
from nvmwf.study.tasks import RUNS

_HEX = "[0-9a-f]"  # a user's copy of a folder of the store has another name
_spelt = functools.partial(tqdm.format_sizeof, suffix="B")

_IN_ASCII = {"±": "+-", "–": "-", "−": "-"}
_SPELT_OUT = "nvmwf.spelt-out"


def launch(study: str | None, arguments: list[str], root: Path, prunes: bool) -> bool:
    """Run Snakemake, or prune the store; tell whether it succeeded."""
    spell_out_what_the_terminal_lacks()
    if study:
        os.environ[STUDY_VARIABLE] = os.path.abspath(study)
    command = CommandLine(arguments)
    for entry in command.config_entries:
        if not re.match(r"[a-zA-Z_][\w-]*\w=", entry):
            raise ValueError(
                f"--config {entry}: write key=value, a group as 'times={{stop: 10}}', "
                "and a target before --config"
            )
    if prunes:
        _prune(command, root)
        return True
    if command.wants_own_output:
        sys.stderr.write(command.remarks)
        return command.run()
    return _run_with_a_bar(command)


def _run_with_a_bar(command: CommandLine) -> bool:
    def interrupt(*_: object) -> None:
        terminal.interrupted.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    logging.raiseExceptions = False  # as when the disk is full
    # The closing lines have to wait until the bar is gone.
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        succeeded = command.run(logger=terminal)
    if terminal.interrupted.is_set():
        raise KeyboardInterrupt
    sys.stdout.write(printed.getvalue())
    return succeeded


def _prune(command: CommandLine, root: Path) -> None:
    """Remove the stored batches that no folder of runs shows and the study does not use."""
    if command.targets:
        raise ValueError(f"{command.targets[0]}: --prune takes a study, not a target")
    os.chdir(command.directory)
    if is_locked() and not command.dry_run:
        raise ValueError("a workflow is running here: wait for it, or after a crash use --unlock")
    given = command.config_files, command.config_entries, command.replaces_config
    study = Study(read_sources(root / "config.yaml", *given))
    # The listed paths have to lead there from where the user stands.
    results = study.results if command.directory == Path() else study.results.absolute()
    unused = _unused_batches(study, results, RUNS.of(root / "workflow/scripts/simulate.py"))
    sizes = {path: path.stat().st_size for path in unused}
    for path, size in sizes.items():
        told = stamp(path) or {}
        values = " ".join(f"{key}={x}" for key, x in told["parameters"].items() if x is not None)
        print(f"{_spelt(size):>8}  {path}  {told['method']} seed={told['seed']} {values}")
        if not command.dry_run:
            path.unlink()
            remove_empty_folders(path.parent, results)
    done = "Would remove" if command.dry_run else "Removed"
    print(f"{done} {len(sizes)} batches, {_spelt(sum(sizes.values()))}.")


def _unused_batches(study: Study, results: Path, code: dict[str, Any]) -> list[Path]:
    folders = (results / PATHS, results / PASSAGES)
    kept = {stored_original(x, results) for each in folders for x in each.glob(BATCHES)}
    for each in (each for figure in study.figures.values() for each in figure.sets.values()):
        for sampling in each.samplings.values():
            folder = results / "store" / store_key(sampling.recipe, code)
            kept.update(x for runs in sampling.batches for x in stored_parts(folder, runs)[0])
    ours = sorted(results.glob(f"store/{_HEX * 20}-{_HEX * 12}"))
    return [path for folder in ours for path in stored_batches(folder) if path not in kept]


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
