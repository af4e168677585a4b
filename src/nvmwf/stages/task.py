"""What a running job knows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.arrays import Columns, Floats
from nvmwf.lattices.table import OPEN, Thresholds
from nvmwf.parameter_set import ParameterSet, expand_times
from nvmwf.storage import read_chunks, stack_rows, write_table

_BLOCK_RUNS = 1000
_BLOCK_ROWS = 500_000


@dataclass(frozen=True)
class TaskSet:
    """A parameter set and, for jobs that deal with samples, how and where it is sampled."""

    name: str
    parameters: ParameterSet
    method: str = ""
    tolerance: float | None = None
    thresholds: Thresholds = OPEN
    files: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, told: dict[str, Any]) -> "TaskSet":
        parameters, thresholds = ParameterSet(**told["parameters"]), told.get("thresholds", OPEN)
        return replace(cls(**told), parameters=parameters, thresholds=Thresholds(*thresholds))

    def described(self) -> dict[str, Any]:
        """Return the full parameters, for a table's metadata."""
        extras = {"tolerance": self.tolerance, **self.thresholds._asdict()}
        return asdict(self.parameters) | {k: v for k, v in extras.items() if v is not None}


@dataclass(frozen=True)
class Task:
    results: Path
    settings: dict[str, Any]
    outputs: list[Path]
    fingerprint: str

    @cached_property
    def times(self) -> Floats:
        return expand_times(self.settings["times"])

    @cached_property
    def sets(self) -> list[TaskSet]:
        return [TaskSet.of(told) for told in self.settings["sets"]]

    def write(self, output: int, chunks: Iterable[Columns], **metadata: Any) -> None:
        write_table(self.outputs[output], chunks, {"fingerprint": self.fingerprint, **metadata})

    def write_sets(self, output: int, parts: Iterable[Mapping[str, Any]], **metadata: Any) -> None:
        """Write a figure's table, given each set's part. Its metadata is keyed by set."""
        sets = self.sets
        table = stack_rows({"set": s.name, **part} for s, part in zip(sets, parts, strict=True))
        described = {
            "parameters": {each.name: each.described() for each in sets},
            "method": {each.name: each.method for each in sets},
            "seed": self.settings["seed"],
            "times": self.settings["times"],
        }
        self.write(output, [table], **described | metadata)

    def chunks(self, chosen: TaskSet, columns: list[str]) -> Iterator[Columns]:
        for file in chosen.files:
            yield from read_chunks(self.results / file, columns)

    def run_blocks(self, chosen: TaskSet) -> Iterator[Floats]:
        """Yield X and N, each with a row for each run, in blocks that ignore the batches.

        Sums then round the same way whatever `batch` is.
        """
        width = self.times.size
        size = min(_BLOCK_RUNS, _BLOCK_ROWS // width)
        held = np.empty((2, 0, width))
        for chunk in self.chunks(chosen, ["X", "N"]):
            held = np.hstack([held, np.reshape([chunk["X"], chunk["N"]], (2, -1, width))])
            while held.shape[1] >= size:
                yield held[:, :size]
                held = held[:, size:]
        if held.size:
            yield held
