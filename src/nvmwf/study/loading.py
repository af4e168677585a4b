"""Read the study of a Snakefile, however that was started."""

import atexit
import gc
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nvmwf.study.config.layers import Layers
from nvmwf.study.config.reader import StudyError
from nvmwf.study.config.sources import module_sources, read_sources
from nvmwf.study.internals.workflow import config_origin, is_dry_run, is_main_process, warn
from nvmwf.study.machine import call_python_by_name, spell_out_what_the_terminal_lacks
from nvmwf.study.plan.study import Study
from nvmwf.study.report.closing import adoption_hint
from nvmwf.study.store.files import ResultError
from nvmwf.study.store.receipts import STUDY_NAME_VARIABLE


def load_study(workflow: Any, config: Mapping[str, Any], root: Path) -> Study:
    """Return the checked study, or end with one line. `root` is the folder of the Snakefile."""
    gc.freeze()  # or each collection of garbage while planning would look at all the imports
    call_python_by_name()
    spell_out_what_the_terminal_lacks()
    try:
        layers = _layers(workflow, config, root / "config.yaml")
        study = Study(layers, root)
        hint = adoption_hint(study) if is_main_process(workflow) else None
    except (StudyError, ResultError) as error:
        sys.exit(f"error: {error}")
    for line in layers.overruled() if is_main_process(workflow) else ():
        warn(line)
    if hint:
        warn(hint)
        atexit.register(_repeat_after_dry_run, workflow, hint)
    os.environ[STUDY_NAME_VARIABLE] = study.name
    return study


def _layers(workflow: Any, config: Mapping[str, Any], paper: Path) -> Layers:
    origin = config_origin(workflow)
    if origin.has_module_config:
        return module_sources(config)
    if origin.is_module:  # the options on the command line are the importing workflow's
        return read_sources(paper, (), (), replace=False)
    return read_sources(paper, origin.files, origin.entries, origin.replaces)


def _repeat_after_dry_run(workflow: Any, hint: str) -> None:
    """Print the hint again.

    A dry run lists every job, so the first warning has long scrolled away.
    """
    if is_dry_run(workflow):
        print(hint)
