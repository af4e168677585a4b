"""The versions of nvmwf and of all that it depends on."""

import re
from collections.abc import Mapping
from importlib import metadata

from nvmwf.core.support.version import __version__
from nvmwf.study.store.batches import UNRECORDED

# For a checkout that was never installed, and so has no list of its own.
_ESSENTIAL = ("matplotlib", "numba", "numpy", "pandas", "pyarrow", "scipy", "snakemake")


def needed_versions(of_runs: Mapping[str, list[str]]) -> dict[str, str]:
    """Stored runs outlive an upgrade, and it takes their own versions to draw them again."""
    installed = _installed_versions()
    recorded = {name: x[0] for name, x in of_runs.items() if len(x) == 1 and x != [UNRECORDED]}
    if recorded.get("numba", installed["numba"]) != installed["numba"]:
        del installed["llvmlite"]  # each numba needs its own
    return installed | recorded


def _installed_versions() -> dict[str, str]:
    versions, pending = {}, ["nvmwf", *_ESSENTIAL]
    while pending:
        name = re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", pending.pop())[0]).lower()
        if name not in versions and (found := next(iter(metadata.distributions(name=name)), None)):
            versions[name] = found.version
            pending += (needed for needed in found.requires or () if "extra ==" not in needed)
    return versions | {"nvmwf": __version__}


def as_requirements(versions: Mapping[str, str]) -> str:
    names = sorted(versions, key=lambda name: (name != "nvmwf", name))
    return "".join(f"{name}=={versions[name]}\n" for name in names)
