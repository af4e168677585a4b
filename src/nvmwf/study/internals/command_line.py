"""Snakemake's own command line, run inside this process."""

import contextlib
import io
from pathlib import Path
from types import ModuleType

from nvmwf.study.internals.version import relies_on_snakemake

with relies_on_snakemake():
    from snakemake.cli import args_to_api, parse_args, parse_cores
    from snakemake.exceptions import CliException
    from snakemake.settings.enums import Quietness
    from snakemake_interface_common.exceptions import ApiError, WorkflowError
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    _QUIET_BY_DEFAULT = {Quietness.HOST, Quietness.REASON}  # as in profiles/default

# With any of these options the user asks for Snakemake's own output.
_OUTPUT_OPTIONS = ("dryrun", "verbose", "logger", "printshellcmds", "debug", "debug_dag")


class CommandLine:
    """What Snakemake makes of the arguments and of its profiles."""

    @relies_on_snakemake()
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

    @relies_on_snakemake()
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
