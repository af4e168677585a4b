"""Run one job: `python -m nvmwf.pipeline RESULTS JOB_FILE`. The rules call this."""

import gc
import importlib
import json
import re
import sys
import time
from pathlib import Path

from nvmwf.errors import AccuracyError
from nvmwf.files import ResultError, is_stamped, remove_partial_writes
from nvmwf.pipeline.code import stage_hash
from nvmwf.pipeline.job import superseded


class _WithoutPandas:
    """No stage needs pandas, but pyarrow imports it if it can, doubling a short job's time."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("workflow jobs run without pandas", name=name)


def run(results: Path, job_file: Path) -> None:
    job = json.loads(job_file.read_text(encoding="utf-8"))
    if stage_hash(job["stage"]) != job["code"]:
        raise ResultError("nvmwf's code changed while the workflow ran: run it again")
    for path, fingerprint in job["inputs"].items():
        if not is_stamped(results / path, fingerprint):
            raise ResultError(
                f"{results / path} is missing or was made with other settings: "
                "run the workflow again, without limiting its rules"
            )
    planned = [*job["outputs"], *job["inputs"], *job["companions"]]
    for stale in superseded(results, job["territory"], planned):
        print(f"removing the superseded {stale}")
        stale.unlink()
        if not any(stale.parent.iterdir()) and stale.suffix == ".parquet":
            stale.parent.rmdir()
    outputs = [results / path for path in job["outputs"]]
    for output in outputs:
        remove_partial_writes(output)

    sys.meta_path.insert(0, _WithoutPandas())
    from nvmwf.stages.task import Task

    stage = importlib.import_module(f"nvmwf.stages.{job['stage']}")
    stage.run(Task(results, job["settings"], outputs, job_file.stem))
    print(f"wrote {', '.join(job['outputs'])}")
    print(f"CPU time: {time.process_time():.2f} s")
    if (status := Path("/proc/self/status")).exists():
        print(*re.findall(r"VmHWM:\s*(\d+ kB)", status.read_text()), "of memory at the peak")


if __name__ == "__main__":
    gc.set_threshold(200_000)  # a short job would spend much of its time collecting imports
    try:
        run(*map(Path, sys.argv[1:]))
    except (ValueError, AccuracyError) as error:
        sys.exit(f"error: {error}")
    gc.freeze()  # likewise at exit
