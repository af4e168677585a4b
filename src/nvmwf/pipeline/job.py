"""One job: everything that its outputs depend on, and the fingerprint of all that."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from nvmwf.files import is_stamped
from nvmwf.pipeline.code import stage_hash


@dataclass(eq=False)
class Job:
    """Paths are relative to the results folder, which may therefore move."""

    rule: str
    wildcards: dict[str, str]
    stage: str
    settings: dict[str, Any]
    outputs: list[str]
    inputs: list["Job"] = field(default_factory=list)
    # Files that match this pattern but belong to no job of the plan are superseded.
    territory: str | None = None
    companions: list[str] = field(default_factory=list)
    seconds: float = 10.0
    megabytes: float = 0.0

    @cached_property
    def description(self) -> str:
        """Return what the job's process is told; its hash is the fingerprint."""
        content = {
            "stage": self.stage,
            "code": stage_hash(self.stage),
            "settings": self.settings,
            "outputs": self.outputs,
            "inputs": {path: job.fingerprint for job in self.inputs for path in job.outputs},
            "territory": self.territory,
            "companions": self.companions,
        }
        return json.dumps(content, sort_keys=True)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.description.encode()).hexdigest()[:32]

    @property
    def input_paths(self) -> list[str]:
        return [path for job in self.inputs for path in job.outputs]

    def is_current(self, results: Path) -> bool:
        """Ask the files themselves, so that the answer survives the loss of .snakemake/."""
        stamped = [is_stamped(results / path, self.fingerprint) for path in self.outputs]
        planned = [*self.outputs, *self.input_paths, *self.companions]
        return all(stamped) and not superseded(results, self.territory, planned)


def superseded(results: Path, territory: str | None, planned: list[str]) -> list[Path]:
    """Return the files of an earlier plan that lie among those of this one."""
    if territory is None:
        return []
    return sorted(set(results.glob(territory)) - {results / path for path in planned})
