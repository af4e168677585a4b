"""The logger plugin of the `nvmwf` command: a bar while jobs run, and failures in few words."""

import logging
import os
import re
import shutil
import statistics
import sys
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from tqdm import tqdm

# Words of Snakemake's messages. If it rewords one, `nvmwf` only says a line more or less.
KEPT = re.compile("Nothing to be done|Creating conda|Waiting at most|Will exit after")
DROPPED = re.compile(
    "Assuming unrestricted|Cannot restore|At least one job did|Exiting because a job|^Adding "
    "|CalledProcessError in file|Shutting down|Loading script code|Ignore corrupted"
)
LOCKED = re.compile("LockException|Directory cannot be locked")
_FULL = re.compile(r"No space left on device|Disk quota exceeded")
_READ_ONLY = re.compile(r"(?:Read-only file system|Permission denied)(?:: '(.*?)')?")
_LOGS_SHOWN, _LINES_SHOWN = 3, 25
_TICK = 0.5  # seconds between redraws of the bar
_NEARLY_FULL = 2**16  # free bytes at which an empty log is put down to the disk
_USERS_FOLDER = Path.cwd()  # before --directory leads away from it

interrupted = threading.Event()


def remedy(evidence: str) -> str | None:
    """Return the one line to say about a failure that is the machine's, not the study's."""
    if interrupted.is_set():
        return "Interrupted. Finished jobs are kept: run the same command to go on."
    if LOCKED.search(evidence):
        return "error: this folder is locked: if no other run is using it, run nvmwf --unlock"
    if _FULL.search(evidence):
        return "error: the disk is full: free some space (see nvmwf --prune -n), then run again"
    if denied := _READ_ONLY.search(evidence):
        return (
            f"error: cannot write {denied[1] or 'here'}: make the folder writable, "
            "or run in another one"
        )
    return None


class LogHandler(LogHandlerBase):  # type: ignore[misc]
    """While jobs run, it also holds back what they write to the terminal, such as tracebacks."""

    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._stream = os.fdopen(os.dup(2), "w", buffering=1, errors="replace")
        self._executing = False
        self._progress: Progress | None = None
        self._errors: list[str] = []
        self._failed: dict[int, str] = {}
        self._held: list[bytes] = []
        self._closed_once = threading.Event()

    def emit(self, record: Any) -> None:
        event, text = getattr(record, "event", None), record.getMessage()
        if event == LogEvent.WORKFLOW_STARTED:
            self._executing = True
        elif event == LogEvent.RUN_INFO and self._executing:
            self._begin(record.stats)
        elif event == LogEvent.JOB_INFO and self._progress:
            self._progress.start(record.jobid, record.rule_name, record.created)
        elif event == LogEvent.JOB_FINISHED and self._progress:
            self._progress.finish(record.job_id, record.created)
        elif event == LogEvent.JOB_ERROR:
            self._failed[record.jobid] = _failure(record)
        elif record.levelno >= logging.ERROR:
            self._errors.append(text)
        elif not DROPPED.search(text) and (
            record.levelno >= logging.WARNING or not self._executing or KEPT.search(text)
        ):
            tqdm.write(text, file=self._stream)

    def close(self) -> None:
        with self.lock:
            if self._closed_once.is_set():
                return
            self._closed_once.set()
        if self._progress:
            self._progress.close()
            sys.stderr.flush()
            os.dup2(self._stream.fileno(), 2)
            self._reader.join(1)
        if not interrupted.is_set():  # the command says so itself
            self._stream.writelines(f"{text}\n" for text in self._last_words() if text)
        self._stream.close()

    def _last_words(self) -> list[str]:
        """Return one line with the remedy if there is one, and else what has gone wrong."""
        held = b"".join(self._held).decode(errors="replace").strip()
        logs = [*self._failed.values()]
        evidence = "\n".join([*logs, *self._errors, held])
        if (logs or self._errors) and (line := remedy(evidence)):
            return [line]
        if len(logs) > _LOGS_SHOWN:
            logs[_LOGS_SHOWN:] = [f"and {len(logs) - _LOGS_SHOWN} more failed jobs"]
        errors = [text for text in self._errors if not DROPPED.search(text)]
        return [held, *logs, *dict.fromkeys(errors)]

    def _begin(self, counts: dict[str, int]) -> None:
        """Start the bar, and lead the jobs' standard error into a pipe."""
        if self._progress:
            return
        self._progress = progress = Progress(counts, self._stream)
        source, sink = os.pipe()
        os.dup2(sink, 2)
        os.close(sink)

        def tick() -> None:
            while not self._closed_once.wait(_TICK):
                with self.lock:
                    if not self._closed_once.is_set():
                        progress.show()

        chunks = iter(lambda: os.read(source, 65536), b"")
        self._reader = threading.Thread(target=self._held.extend, args=[chunks], daemon=True)
        self._reader.start()
        threading.Thread(target=tick, daemon=True).start()


def _failure(record: Any) -> str:
    lines = [f"error: rule {record.rule_name} failed"]
    for log in (Path(name) for name in record.log):
        if log.is_file():
            lines.append(f"--- {log if Path.cwd() == _USERS_FOLDER else log.absolute()}")
            lines += log.read_text(errors="replace").splitlines()[-_LINES_SHOWN:]
            if not log.stat().st_size and shutil.disk_usage(log).free < _NEARLY_FULL:
                lines.append("No space left on device")
    return "\n".join(lines)


class Progress:
    """Weighs each job by the time that its rule's jobs have taken so far."""

    def __init__(self, counts: dict[str, int], stream: Any) -> None:
        self._left = Counter({rule: n for rule, n in counts.items() if rule != "total"})
        self._total, self._stream, self._began = self._left.total(), stream, time.monotonic()
        self._took: defaultdict[str, list[float]] = defaultdict(list)
        self._running: dict[int, tuple[str, float]] = {}
        self._quarters, self._share = 0, 0.0
        self._bar = tqdm(
            total=1.0,
            file=stream,
            disable=not stream.isatty(),
            leave=False,
            dynamic_ncols=True,
            bar_format="{percentage:3.0f}%|{bar}| {desc}",
        )
        if self._bar.disable:
            print(f"Running {self._total} jobs.", file=stream)

    def start(self, job: int, rule: str, at: float) -> None:
        self._running[job] = rule, at

    def finish(self, job: int, at: float) -> None:
        if job in self._running:
            rule, began = self._running.pop(job)
            self._left[rule] -= 1
            self._took[rule].append(at - began)

    def show(self) -> None:
        def typical(rule: str) -> float:
            return statistics.fmean(self._took[rule] or finished or [1.0])

        finished = [seconds for took in self._took.values() for seconds in took]
        done = sum(finished)
        ahead = sum(count * typical(rule) for rule, count in self._left.items())
        for rule, began in self._running.values():
            done += (spent := time.time() - began)
            ahead -= min(spent, 0.9 * typical(rule))
        elapsed = time.monotonic() - self._began
        # A slow job raises the estimate of what is ahead. The bar then waits, and never goes back.
        share = self._share = max(self._share, done / (done + ahead or 1) if finished else 0.0)
        left = tqdm.format_interval(elapsed * ahead / done) if finished else "?"
        text = f"{self._total - self._left.total()} of {self._total} jobs done, about {left} left"
        self._bar.n = share
        self._bar.set_description_str(text)
        if self._bar.disable and finished and self._quarters < int(4 * share) < 4:
            self._quarters = int(4 * share)
            print(text, file=self._stream)

    def close(self) -> None:
        self._bar.close()
