"""Timing, tables and the workload that the benchmarks share."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

DOCS = Path(__file__).parent.parent / "docs"
TIMES = np.geomspace(1e-6, 3, 100)
START = 10


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def best_of(*rivals: partial[Any], repeats: int = 3) -> list[float]:
    """Return each rival's best time. They take turns, so a busy spell slows them alike."""
    rounds = [[timed(rival)[0] for rival in rivals] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def duration(seconds: float) -> str:
    value, unit = (seconds / 3600, "h") if seconds >= 7200 else (seconds, "s")
    return f"{float(f'{value:.2g}'):g} {unit}"


def power(value: float) -> str:
    return f"1e{round(np.log10(value))}"


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    first, *others = (f"| {' | '.join(map(str, line))} |" for line in [headings, *rows])
    return "\n".join([first, "|---" * len(headings) + "|", *others])
