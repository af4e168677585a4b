"""Hand the command's arguments to Snakemake, or to the upkeep of the store."""

import argparse
import contextlib
import io
import logging
import os
import re
import signal
import sys
from pathlib import Path

from snakemake import cli
from snakemake.exceptions import CliException
from snakemake_interface_common.exceptions import ApiError, WorkflowError
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from nvmwf.study import terminal
from nvmwf.study.config.sources import read_sources
from nvmwf.study.storage.usage import claim_idle


def launch(arguments: list[str], root: Path, action: str) -> bool:
    """Run Snakemake, or the `action` "prune" or "adopt"; tell whether it succeeded."""
    parser, settings, profiles = _settings(arguments)
    if action:
        _keep_store(settings, root, action == "prune")
        return True
    if settings.cores is None and settings.jobs is None and settings.executor in (None, "local"):
        settings.cores = cli.parse_cores("all")
    own_output = ("dryrun", "verbose", "logger", "printshellcmds", "debug", "debug_dag")
    if settings.quiet is not None or any(getattr(settings, option) for option in own_output):
        sys.stderr.write(profiles)
        return _snakemake(parser, settings)

    def interrupt(*_: object) -> None:
        terminal.interrupted.set()
        raise KeyboardInterrupt

    LoggerPluginRegistry().register_plugin("nvmwf", terminal)
    settings.logger, logging.raiseExceptions = ["nvmwf"], False  # as when the disk is full
    signal.signal(signal.SIGINT, interrupt)
    # The closing lines have to wait until the bar is gone.
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        succeeded = _snakemake(parser, settings)
    if terminal.interrupted.is_set():
        raise KeyboardInterrupt
    sys.stdout.write(printed.getvalue())
    return succeeded


def _snakemake(parser: object, settings: argparse.Namespace) -> bool:
    try:
        return bool(cli.args_to_api(settings, parser))
    except (CliException, ApiError, WorkflowError) as error:
        raise ValueError(error) from None


def _settings(arguments: list[str]) -> tuple[object, argparse.Namespace, str]:
    """Return Snakemake's parser, what it makes of arguments and profiles, and what it says."""
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            parser, settings = cli.parse_args(arguments)
    except (Exception, SystemExit) as error:
        raise ValueError(said.getvalue().rpartition("error: ")[2].strip() or error) from None
    for entry in settings.config or ():
        if not re.match(r"[a-zA-Z_][\w-]*\w=", entry):
            raise ValueError(
                f"--config {entry}: write key=value, a group as 'times={{stop: 10}}', "
                "and a target before --config"
            )
    return parser, settings, said.getvalue()


def _keep_store(settings: argparse.Namespace, root: Path, prune: bool) -> None:
    from nvmwf.study import upkeep
    from nvmwf.study.plan import Study

    if settings.targets:
        raise ValueError(f"{settings.targets[0]}: --prune and --adopt take a study, not a target")
    files = [Path(path).absolute() for path in settings.configfile or ()]
    os.chdir(settings.directory or ".")
    replace = settings.replace_workflow_config
    layers = read_sources(root / "config.yaml", files, settings.config or (), replace)
    study = Study(layers, root / "workflow" / "scripts" / "simulate.py")
    # Our own lock is on the results. Snakemake's files also show a crash, or an importing workflow.
    if not settings.dryrun and (
        any(Path(".snakemake/locks").glob("*")) or not claim_idle(study.results)
    ):
        raise ValueError("a workflow is running here: wait for it, or after a crash use --unlock")
    for line in (upkeep.prune if prune else upkeep.adopt)(study, settings.dryrun):
        print(line)
