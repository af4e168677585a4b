"""What every script of the workflow shares: its log, its sets, its tables and its receipt."""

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

from nvmwf.core.simulation.request import Request
from nvmwf.core.simulation.streams import stream_key
from nvmwf.core.support.arrays import Columns, Floats, stack_rows
from nvmwf.core.support.errors import AccuracyError
from nvmwf.study.code import code_hash
from nvmwf.study.sets import expand_times, request_of
from nvmwf.study.store.batches import origin, run_blocks
from nvmwf.study.store.files import remove_partial_writes
from nvmwf.study.store.receipts import Receipt, tracked
from nvmwf.study.store.tables import read_chunks, write_table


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
        agents, *others = request.model.identity()
        values = [agents, request.start, *others, request.observable.key]
        return np.random.default_rng(stream_key("bootstrap", seed, values))


class Job:
    """Expects the params `sets`, `times` and `seed` of a rule that makes a figure's table."""

    def __init__(self, snakemake: Any, receipt: Receipt) -> None:
        self._snakemake, self.fingerprint = snakemake, receipt.fingerprint
        self.results = receipt.results

    @functools.cached_property
    def sets(self) -> list[JobSet]:
        return self.sets_of("sets", "runs")

    def sets_of(self, param: str, runs: str) -> list[JobSet]:
        """Return the sets that this `param` describes, with their files in the input `runs`."""
        times, files = expand_times(self._snakemake.params.times), dict[str, list[str]]()
        for path in self._snakemake.input.get(runs) or ():
            files.setdefault(Path(path).parent.name, []).append(path)
        return [
            JobSet(
                told["name"],
                request_of(told["parameters"], times),
                told.get("method", ""),
                # Two sets may be one and the same under different names.
                list(dict.fromkeys(files.get(told.get("key"), []))),
            )
            for told in self._snakemake.params[param]
        ]

    def write(self, path: str, parts: Iterable[Mapping[str, Any]], **metadata: Any) -> None:
        chunks = (stack_rows([part]) for part in parts)
        write_table(Path(path), chunks, {"fingerprint": self.fingerprint, **metadata})

    def write_sets(self, path: str, parts: Iterable[Mapping[str, Any]], **metadata: Any) -> None:
        """Write a figure's table, given the columns of each set. Its metadata is keyed by set."""
        params = self._snakemake.params
        described = {
            "parameters": {told["name"]: told["parameters"] for told in params.sets},
            "method": {each.name: each.method for each in self.sets},
            "seed": params.seed,
            "times": params.times,
        }
        origins = {each.name: origin(each.files) for each in self.sets if each.files}
        if adopted := [name for name, told in origins.items() if "adopted_from" in told]:
            described["adopted"] = adopted
        for key in ("numpy_version", "numba_version") if origins else ():
            described[key] = {name: told[key] for name, told in origins.items()}
        named = ({"set": each.name, **part} for each, part in zip(self.sets, parts, strict=True))
        self.write(path, named, **described | metadata)


@contextlib.contextmanager
def logged(snakemake: Any) -> Iterator[None]:
    """Send output to the rule's log, where a mistake takes one line."""
    gc.freeze()  # the imports are no garbage, so no collection need look at them
    with (
        open(snakemake.log[0], "w", buffering=1, encoding="utf-8") as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
    ):
        for path in snakemake.output:
            remove_partial_writes(Path(path))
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


@contextlib.contextmanager
def recorded(snakemake: Any, script: str) -> Iterator[Job]:
    """Log the job, and leave the receipt by which the guard knows that it is up to date."""
    with logged(snakemake):
        params = dict(snakemake.params.items())
        receipt = Receipt(snakemake.log[0], code_hash(Path(script)), params)
        remove_partial_writes(receipt.path)
        inputs = receipt.digests(tracked(snakemake.input))
        yield Job(snakemake, receipt)
        receipt.write(inputs, snakemake.output)
