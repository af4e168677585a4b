"""Progress of work that is nearly always quick: a bar in a terminal, and a few lines in a log."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

PATIENCE = 3.0  # seconds before anything is shown
_BETWEEN_LINES = 10.0  # seconds

_bars: list[Any] = []  # those that are open


class _Lines:
    """Turns each redrawing of a bar into a line of its own."""

    def write(self, text: str) -> None:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def when_slow(name: str, total: float | None = None) -> Iterator[Any]:
    """Yield a bar that appears only once the work has taken a while."""
    terminal = sys.stderr.isatty()
    share = " {percentage:3.0f}%" + "|{bar}|" * terminal if total else ""
    with tqdm(
        desc=name,
        total=total,
        file=sys.stderr if terminal else _Lines(),
        position=None if terminal else 0,
        delay=PATIENCE,
        miniters=0,
        mininterval=1 if terminal else _BETWEEN_LINES,
        maxinterval=_BETWEEN_LINES,
        bar_format=f"{{desc}}:{share} {{elapsed}}",
        leave=False,
    ) as bar:
        _bars.append(bar)
        try:
            yield bar
        finally:
            _bars.pop()


def counted(steps: range, name: str) -> Iterator[int]:
    """Yield the `steps`, with a bar if they are slow. A single one does not pay for making it."""
    if len(steps) == 1:
        yield steps[0]
        return
    with when_slow(name, len(steps)) as bar:
        for step in steps:
            yield step
            bar.update(1)


def heartbeat() -> None:
    """Let the innermost bar show that the work goes on, though it has no step to count."""
    for bar in _bars[-1:]:
        bar.update(0)
