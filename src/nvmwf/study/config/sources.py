"""Which files and options make up the study of this run."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nvmwf.study.config.layers import Layers
from nvmwf.study.config.reader import Layer, read_layer, read_override

# Names a study that replaces config.yaml. Unlike a flag, it reaches jobs on a cluster.
STUDY_VARIABLE = "NVMWF_STUDY"


def read_sources(
    paper: Path, configfiles: Sequence[Path], overrides: Sequence[str], replace: bool
) -> Layers:
    """Read files and options anew: Snakemake lets duplicate keys pass, and makes 1.10 a float."""
    if replace and configfiles:
        os.environ[STUDY_VARIABLE] = str(configfiles[0])
    paths = [Path(os.environ.get(STUDY_VARIABLE) or paper), *map(Path, configfiles)]
    layers = [read_layer(path, _short(path)) for path in paths]
    # The paper's file lies wherever the package does.
    files: list[Path | str] = [paper.name if path == paper else path for path in paths]
    return Layers(files, [*layers, *map(read_override, overrides)])


def module_sources(config: Mapping[Any, Any]) -> Layers:
    """Return the study that an importing workflow gives as its module's `config:`."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        return [*map(plain, value)] if isinstance(value, list | tuple) else value

    return Layers(["module"], [Layer("the module's config", plain(config))])


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
