"""Hand the command's arguments to Snakemake, or to the upkeep of the store."""

import contextlib
import io
import logging
import os
import re
import signal
import sys
from pathlib import Path

from nvmwf.study.cli import terminal
from nvmwf.study.config.sources import read_sources
from nvmwf.study.internals.command_line import CommandLine, is_locked
from nvmwf.study.store.usage import claim_idle


def launch(arguments: list[str], root: Path, action: str) -> bool:
    """Run Snakemake, or the `action` "prune" or "adopt"; tell whether it succeeded."""
    command = CommandLine(arguments)
    for entry in command.config_entries:
        if not re.match(r"[a-zA-Z_][\w-]*\w=", entry):
            raise ValueError(
                f"--config {entry}: write key=value, a group as 'times={{stop: 10}}', "
                "and a target before --config"
            )
    if action:
        _keep_store(command, root, action == "prune")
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


def _keep_store(command: CommandLine, root: Path, prune: bool) -> None:
    from nvmwf.study.cli import upkeep
    from nvmwf.study.plan.study import Study

    if command.targets:
        raise ValueError(f"{command.targets[0]}: --prune and --adopt take a study, not a target")
    os.chdir(command.directory)
    given = command.config_files, command.config_entries, command.replaces_config
    study = Study(read_sources(root / "config.yaml", *given), root)
    if command.directory != Path():  # so that the listed paths lead there from where the user is
        study.results = study.results.absolute()
    # Our own lock is on the results. Snakemake's also shows a crash, or an importing workflow.
    if not command.dry_run and (is_locked() or not claim_idle(study.results)):
        raise ValueError("a workflow is running here: wait for it, or after a crash use --unlock")
    for line in (upkeep.prune if prune else upkeep.adopt)(study, command.dry_run):
        print(line)
