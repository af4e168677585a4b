"""All that nvmwf uses of Snakemake beyond its rule language and its interface for loggers.

Snakemake may change any of it in a minor release. So whatever is missing ends in one line that
names a version that works.
"""

import contextlib
import functools
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from nvmwf.study.store import fingerprint

WORKING_VERSION = "9.27.2"  # the one in constraints.txt, with which the tests run
_FORCED = "NVMWF_FORCED"  # tells a cluster's jobs, which do not get the user's options
# With any of these options the user asks for Snakemake's own output.
_OUTPUT_OPTIONS = ("dryrun", "verbose", "logger", "printshellcmds", "debug", "debug_dag")


@contextlib.contextmanager
def _relies_on_snakemake() -> Iterator[None]:
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        sys.exit(
            f"error: this Snakemake lacks something that nvmwf needs ({error}): "
            f"pip install snakemake=={WORKING_VERSION}"
        )


with _relies_on_snakemake():
    from snakemake.cli import args_to_api, parse_args, parse_cores
    from snakemake.exceptions import CliException
    from snakemake.settings.enums import Quietness
    from snakemake_interface_common.exceptions import ApiError, WorkflowError
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    _QUIET_BY_DEFAULT = {Quietness.HOST, Quietness.REASON}  # as in profiles/default


class Invocation(NamedTuple):
    """How the Snakefile that is being read was started."""

    plans: bool  # or else this is a cluster's job, which reads the Snakefile again
    has_changed_folder: bool  # by --directory
    is_module: bool
    has_module_config: bool
    files: Sequence[Path]  # of --configfile
    entries: Sequence[str]  # of --config
    replaces: bool  # --replace-workflow-config


@_relies_on_snakemake()
def invocation_of(workflow: Any) -> Invocation:
    given, modifier = workflow.config_settings, workflow.modifier
    return Invocation(
        plans=workflow.is_main_process,
        has_changed_folder=workflow.overwrite_workdir is not None,
        is_module=not modifier.is_main_snakefile(),
        has_module_config=modifier.skip_configfile,
        files=given.configfiles,
        entries=given.config_args or (),
        replaces=given.replace_workflow_config,
    )


@_relies_on_snakemake()
def mode_of(workflow: Any) -> str:
    """Say what Snakemake will do with its jobs: "run", "plan", "touch", "delete" or "list"."""
    if workflow.executor_plugin:
        return "plan" if workflow.dryrun else "touch" if workflow.touch else "run"
    deletes = any(argument.startswith("--delete-all") for argument in sys.argv)
    return "delete" if deletes and not workflow.output_settings.dryrun else "list"


@_relies_on_snakemake()
def force(workflow: Any, outputs: Iterable[str]) -> None:
    _note_what_the_user_forces(workflow.dag)
    workflow.dag.forcefiles.update(outputs)


@_relies_on_snakemake()
def look_at_files_anew(workflow: Any) -> None:
    """Snakemake remembers which files exist, and would miss one that we move."""
    workflow.iocache.deactivate()


@_relies_on_snakemake()
def is_forced_by_user(workflow: Any, rule: Any, output: str) -> bool:
    """`rule` is one of the Snakefile's `rules`."""
    return any(fingerprint(x)[:10] in os.environ.get(_FORCED, "") for x in (rule.rule.name, output))


@functools.cache
def _note_what_the_user_forces(dag: Any) -> None:
    """Do so once, before we or Snakemake force anything more. Hashes keep the variable short."""
    names = [*(rule.name for rule in dag.forcerules), *dag.forcefiles]
    os.environ[_FORCED] = " ".join(fingerprint(name)[:10] for name in names)


@_relies_on_snakemake()
def wanted_files(workflow: Any) -> set[Path]:
    """Return the targets of this run, and every result that they are made from."""
    return {Path(path) for job in workflow.dag.jobs for path in job.output}


class CommandLine:
    """What Snakemake makes of the arguments and of its profiles."""

    @_relies_on_snakemake()
    def __init__(self, arguments: list[str]) -> None:
        said = io.StringIO()
        try:
            with contextlib.redirect_stderr(said):
                self._parser, self._options = parse_args(arguments)
        except (Exception, SystemExit) as error:
            raise ValueError(said.getvalue().rpartition("error: ")[2].strip() or error) from None
        options = self._options
        self.remarks = said.getvalue()  # such as the profiles that it uses
        self.targets: list[str] = options.targets
        self.directory = Path(options.directory or ".")
        self.config_files = [Path(path).absolute() for path in options.configfile or ()]
        self.config_entries: list[str] = options.config or []
        self.replaces_config: bool = options.replace_workflow_config
        self.dry_run: bool = options.dryrun
        is_quieted = options.quiet is not None and set(options.quiet) != _QUIET_BY_DEFAULT
        self.wants_own_output = is_quieted or any(
            getattr(options, name) for name in _OUTPUT_OPTIONS
        )

    @_relies_on_snakemake()
    def run(self, logger: ModuleType | None = None) -> bool:
        """Run the workflow, by default on all cores; tell whether it succeeded.

        `logger` is a logger plugin that takes the place of Snakemake's output.
        """
        options = self._options
        if options.cores is None and options.jobs is None and options.executor in (None, "local"):
            options.cores = parse_cores("all")
        if logger:
            LoggerPluginRegistry().register_plugin("nvmwf", logger)
            options.logger = ["nvmwf"]
        try:
            return bool(args_to_api(options, self._parser))
        except (CliException, ApiError, WorkflowError) as error:
            raise ValueError(error) from None


def is_locked() -> bool:
    """Tell whether a workflow runs in this folder, or has crashed there."""
    return any(Path(".snakemake/locks").glob("*"))
