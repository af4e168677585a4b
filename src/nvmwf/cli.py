"""The `nvmwf` command: Snakemake on the packaged workflow, in the current folder."""

import argparse
import gc
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from nvmwf import __version__

_RESULT_SUFFIXES = (".parquet", ".pdf", ".png", ".csv", ".md", ".log", ".html", ".json")
# New objects between two collections. At Python's 700, those take a fifth of the start-up.
_COLLECT_AFTER = 100_000
_EXAMPLES = """\
Every other argument goes to Snakemake (see snakemake --help); without
--cores, all are used. Examples:
  nvmwf -n                                   plan the paper's figures
  nvmwf study.yaml --cores 8                 run a study
  nvmwf study.yaml fig1 --config runs=10000  one figure, with more runs
  nvmwf study.yaml --report report.html      put its results on one page
  nvmwf study.yaml --prune -n                list the runs that it no longer uses
"""


def workflow_root() -> Path:
    """Return the Snakefile's folder: inside a wheel, or the checkout of an editable install."""
    package = Path(__file__).resolve().parent
    packaged = package / "_workflow"
    return packaged if packaged.is_dir() else package.parent.parent


def main() -> None:
    gc.set_threshold(_COLLECT_AFTER)
    parser = argparse.ArgumentParser(
        prog="nvmwf",
        usage="nvmwf [STUDY.yaml] [--slurm | --prune] [snakemake options]",
        description="Simulate and solve the noisy voter model: the figures of STUDY.yaml, or\n"
        "without it those of Phys. Rev. E 103, 032154. Results go to ./results.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"nvmwf {__version__}")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--slurm", action="store_true", help="submit the jobs to Slurm")
    modes.add_argument(
        "--prune", action="store_true", help="remove the stored runs that nothing here uses"
    )
    options, arguments = parser.parse_known_args()

    position = _study_position(arguments)
    study = None if position is None else arguments.pop(position)
    root = workflow_root()
    if options.slurm:
        if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
            parser.error("--slurm needs a plugin: pip install snakemake-executor-plugin-slurm")
        if shutil.which("sbatch") is None:
            parser.error("--slurm finds no sbatch: run it on the cluster's login node")
        profile = root / "workflow" / "profiles" / "slurm"
        arguments = [f"--profile={profile}", *_accounting_options(), *arguments]
    arguments.insert(0, f"--snakefile={root / 'Snakefile'}")

    try:
        from nvmwf.study.launch import launch  # slow to import, and --help does without

        succeeded = launch(study, arguments, root, options.prune)
    except (ValueError, OSError, KeyboardInterrupt) as error:
        from nvmwf.study import terminal

        if isinstance(error, KeyboardInterrupt):
            terminal.interrupted.set()
        print(terminal.remedy(str(error)) or f"error: {error}", file=sys.stderr)
        sys.exit(130 if isinstance(error, KeyboardInterrupt) else 1)
    gc.freeze()  # or the exit would collect every import
    sys.exit(not succeeded)


def _accounting_options() -> list[str]:
    """Return the options for a Slurm without accounting.

    Without an accounting database, Snakemake would wait for ever for sacct to list a job.
    """
    if shutil.which("sacct"):
        answer = subprocess.run(["sacct", "--jobs=1"], capture_output=True, text=True)
        if "disabled" not in answer.stderr:
            return []
    return ["--slurm-status-command=squeue", "--slurm-no-account"]


def _study_position(arguments: list[str]) -> int | None:
    """Find the study: a file in first place, or a YAML name that is no option's value."""
    if arguments and os.path.isfile(arguments[0]) and not arguments[0].endswith(_RESULT_SUFFIXES):
        return 0
    option = ""
    for position, argument in enumerate(arguments):
        if argument.startswith("-"):
            option = "" if "=" in argument else argument
            continue
        is_value = option.startswith("--configfile") or option.endswith("profile")
        is_value |= option in ("--config", "-C") and "=" in argument
        if not is_value and argument.lower().endswith((".yaml", ".yml")):
            return position
        option = "" if option.endswith("profile") else option
    return None
