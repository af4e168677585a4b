"""What every script of the workflow shares: its log, its sets, its tables and its seals."""

import contextlib
import functools
import gc
import re
import sys
import time
import traceback
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nvmwf.core.simulation.request import Request, stream_key
from nvmwf.core.support.arrays import Columns, Floats, stack_rows
from nvmwf.core.support.checks import AccuracyError
from nvmwf.study.sets import expand_times, request_of
from nvmwf.study.store import atomic, fingerprint, set_of
from nvmwf.study.tables import read_chunks, run_blocks, write_table
from nvmwf.study.tasks import Task, sealed_task, write_seal


class JobSet(NamedTuple):
    """A parameter set; `method` and `files` are there if the rule has runs as its input."""

    name: str
    request: Request
    method: str
    files: list[str]

    def blocks(self) -> Iterator[Floats]:
        """Yield X and N, each with a row for each run, a bounded number of runs at a time."""
        return run_blocks(self.files, self.request.times.size)

    def chunks(self) -> Iterator[Columns]:
        """Yield the rows of its files."""
        return (chunk for file in self.files for chunk in read_chunks(file))

    def resampling(self, seed: int) -> np.random.Generator:
        request = self.request
        values = request.model.identity(), request.start, request.observable.key
        return np.random.default_rng(stream_key("bootstrap", seed, values))


class Job:
    """A script writes each output into its draft, which takes its place once all are sealed."""

    def __init__(self, snakemake: Any, drafts: Mapping[str, Path]) -> None:
        self.task: Task = snakemake.params.task
        self.drafts, self._inputs = drafts, snakemake.input
        # A job in a conda environment may have other libraries than the workflow that planned it.
        self.computed_with = self.task.computed_with.of(self.task.script)

    @functools.cached_property
    def sets(self) -> list[JobSet]:
        return self.sets_of("sets", "runs")

    def sets_of(self, key: str, runs: str) -> list[JobSet]:
        """Return the sets under this `key` of the task, with their files in the input `runs`."""
        times, files = expand_times(self.task["times"]), dict[str, list[str]]()
        for path in self._inputs.get(runs) or ():
            files.setdefault(set_of(Path(path), self.task.results), []).append(path)
        return [
            JobSet(name, request_of(x["parameters"], times), x["method"], files.get(name, []))
            for name, x in self.task[key].items()
        ]

    def write_text(self, path: str, text: str) -> None:
        self.drafts[path].write_text(text, encoding="utf-8")

    def write(self, path: str, parts: Iterable[Mapping[str, Any]], **metadata: Any) -> None:
        chunks = (stack_rows([part]) for part in parts)
        write_table(self.drafts[path], chunks, {"fingerprint": fingerprint(self.task), **metadata})

    def write_sets(self, path: str, parts: Iterable[Mapping[str, Any]], **metadata: Any) -> None:
        """Write a figure's table, given the columns of each set. Its metadata is keyed by set."""
        described = {
            "parameters": {name: told["parameters"] for name, told in self.task["sets"].items()},
            "method": {each.name: each.method for each in self.sets},
            "seed": self.task["seed"],
            "times": self.task["times"],
        }
        if sampled := [each.name for each in self.sets if each.files]:
            described |= {key: dict.fromkeys(sampled, x) for key, x in self.versions.items()}
        named = ({"set": each.name, **part} for each, part in zip(self.sets, parts, strict=True))
        self.write(path, named, **described | metadata)

    @property
    def versions(self) -> dict[str, str]:
        return {f"{name}_version": x for name, x in self.computed_with["libraries"].items()}

    def refuse_edited_code(self) -> None:
        """Modules are imported as they are needed, so an edit can reach a job at any time."""
        now = self.task.computed_with.of(self.task.script)
        if {self.computed_with["code"], now["code"]} != {self.task["code"]}:
            raise ValueError("nvmwf's code changed while the workflow ran: run it again")


@contextlib.contextmanager
def sealed(snakemake: Any) -> Iterator[Job]:
    """Run the body of a script: check its inputs first, and seal its outputs afterwards."""
    with _logged(snakemake.log[0]), contextlib.ExitStack() as stack:
        drafts = {path: stack.enter_context(atomic(Path(path))) for path in snakemake.output}
        job = Job(snakemake, drafts)
        for path, expected in job.task.inputs.items():
            if fingerprint(sealed_task(Path(path))) != expected:
                raise ValueError(
                    f"{path} is damaged or was made with other settings: "
                    "run the workflow again, without limiting its rules"
                )
        yield job
        job.refuse_edited_code()
        for path, draft in drafts.items():
            write_seal(Path(path), draft, job.task)


@contextlib.contextmanager
def _logged(path: str) -> Iterator[None]:
    """Send output to the rule's log, where a mistake takes one line."""
    gc.freeze()  # the imports are no garbage, so no collection need look at them
    with (
        open(path, "w", buffering=1, encoding="utf-8") as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
    ):
        try:
            yield
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception as error:
            if not isinstance(error, ValueError | OSError | AccuracyError):
                traceback.print_exc()
            print(f"error: {error}")
            sys.exit(1)
        print(f"CPU time: {time.process_time():.2f} s")
        if (status := Path("/proc/self/status")).exists():
            print(*re.findall(r"VmHWM:\s*(\d+ kB)", status.read_text()), "of memory at the peak")
    gc.freeze()  # a short job would spend much of its time collecting its imports at exit
