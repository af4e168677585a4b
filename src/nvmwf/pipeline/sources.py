"""Which files and options make up the study of this run."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nvmwf.study.layers import Layers, command_line_layer
from nvmwf.study.reader import read_layer

# Names a study that replaces config.yaml. Unlike a flag, it reaches jobs on a cluster.
STUDY_VARIABLE = "NVMWF_STUDY"


def read_sources(
    paper: Path, configfiles: Sequence[Path], overrides: dict[str, Any], replace: bool
) -> Layers:
    """Read the files anew: Snakemake's own reader lets duplicate keys and octal 010 pass."""
    if replace and configfiles:
        os.environ[STUDY_VARIABLE] = str(configfiles[0])
    paths = [Path(os.environ.get(STUDY_VARIABLE) or paper), *map(Path, configfiles)]
    layers = [read_layer(path, _short(path)) for path in paths]
    return Layers([*layers, command_line_layer(overrides)])


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
