"""A progress bar for work that is nearly always quick."""

from typing import Any

from tqdm import tqdm

PATIENCE = 3.0  # seconds


def when_slow(name: str, total: float) -> Any:
    """Return a bar that appears only once the work has taken a while."""
    form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    return tqdm(
        desc=name,
        total=total,
        delay=PATIENCE,
        miniters=0,
        mininterval=1,
        bar_format=form,
        leave=False,
    )
