"""plotted/{picture}.csv: the numbers of a picture, for gnuplot, Origin or a spreadsheet."""

import csv
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.study.report.summary import as_plain_text

_CHUNK = 10_000  # rows that are spelt at a time

Part = Mapping[str, Any]  # as `plotting.page.Page.record` notes it


def write_plotted(path: Path, parts: Sequence[Part]) -> None:
    """Write one header, and the rows of each part. A cell is empty where there is no number."""
    keys = [*dict.fromkeys(key for part in parts for key in part["swept"])]
    names = [*dict.fromkeys(name for part in parts for name in part["columns"])]
    # A parameter may be called f, as the frequency is.
    headings = [f"swept_{key}" if key in names else key for key in keys]
    with path.open("w", encoding="utf-8", newline="") as handle:
        writer = csv.writer(handle, lineterminator="\n")
        writer.writerow(["set", *map(as_plain_text, headings), *names])
        for part in parts:
            swept = (part["swept"].get(key, "") for key in keys)
            numbers = [np.nan if isinstance(value, str) else value for value in swept]
            columns = [part["columns"].get(name, np.nan) for name in names]
            writer.writerows(_rows([part["set"], *numbers, *columns]))


def _rows(columns: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns))
    chunks = (slice(first, first + _CHUNK) for first in range(0, arrays[0].size, _CHUNK))
    return itertools.chain.from_iterable(
        zip(*(_cells(column[rows]) for column in arrays), strict=True) for rows in chunks
    )


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind in "fiu":
        return [*np.where(np.isfinite(column), column.astype(object), "")]
    texts = {text: as_plain_text(str(text)) for text in set(column.tolist())}
    return [texts[text] for text in column.tolist()]
