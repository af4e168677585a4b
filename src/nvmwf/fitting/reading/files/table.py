"""The columns that were asked for, as text, whatever the file's format."""

import datetime as dt
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nvmwf.core.support.arrays import Ints
from nvmwf.fitting.reading.column import Column, Mask, tidy
from nvmwf.fitting.reading.files.header import Header, Names, Row, Rows
from nvmwf.fitting.reading.files.merged import Merge

MAX_BYTES = 100_000_000  # beyond them, reading takes minutes and gigabytes
TOO_LARGE = "keep only the columns you need"
UNCALCULATED = "(a formula without a value)"  # the text of such a cell


@dataclass
class Table:
    """The rows under the header that are not empty, and what stands around them."""

    header: Header
    places: dict[str, int]
    columns: dict[str, Column]
    lines: Ints
    surplus: Sequence[int] = ()  # the lines that have filled cells beyond the header's
    short: Sequence[int] = ()  # and those with fewer cells than the header
    blank: Sequence[int] = ()  # the empty lines among the rows
    comments: Sequence[Row] = ()  # those among the rows, in each way that they may be a header
    merges: Sequence[Merge] = ()
    title: str = ""  # the text above the rows, without the header
    delimiter: str | None = None  # None unless the file is text
    warnings: list[str] = field(default_factory=list)

    def skipped_lines(self) -> list[int]:
        """Return the lines between the first row and the last on which no row begins."""
        gaps = np.flatnonzero(np.diff(self.lines) > 1)
        ends = zip(self.lines[gaps].tolist(), self.lines[gaps + 1].tolist(), strict=True)
        return [line for above, below in ends for line in range(above + 1, below)]

    def after_blank(self, rows: Mask) -> Mask:
        """Tell for each of these `rows` whether an empty line parts it from the one before."""
        above = np.searchsorted(self.blank, self.lines[rows])
        return np.diff(above, prepend=above[0]) > 0


def positions(header: Header, names: Names, source: str) -> dict[str, int]:
    present = [*names.required, *(name for name in names.optional if not header.lacks([name]))]
    return {name: header.position(name, source) for name in present}


def column_name(name: str, header: Header, position: int) -> str:
    """Add the header's word to a position, since it may speak of percent or of age."""
    heading = header.cells[position]
    return f"{name} ({heading})" if heading and header.lacks([name]) else name


def collect(rows: Rows, header: Header, names: Names, source: str) -> Table:
    """Pick the columns from the `rows` of data."""
    places, width = positions(header, names, source), len(header.cells)
    pick = operator.itemgetter(*places.values(), 0)  # one more, so that it gives a tuple
    picked: list[str] = []  # row after row, in one list for speed
    lines, surplus, short = [], [], []
    for line, cells in rows:
        if not (cells and cells[0][:1].isalnum()) and not tidy("".join(cells)):
            continue
        if len(cells) != width:
            if len(cells) < width:
                short.append(line)
                cells += [""] * (width - len(cells))
            elif any(map(tidy, cells[width:])):
                surplus.append(line)
        lines.append(line)
        picked += pick(cells)
    numbers, stride = np.array(lines, np.int64), len(places) + 1
    columns = {
        name: Column.of(source, column_name(name, header, place), picked[index::stride], numbers)
        for index, (name, place) in enumerate(places.items())
    }
    return Table(header, places, columns, numbers, surplus, short)


def cell_text(cell: object) -> str:
    """Write a cell of a workbook or a Parquet file so that it can be read in one way only."""
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # Three digits after a point could be taken for thousands.
        text = repr(cell)
        return f"{text}0" if text[-4:-3] == "." else text
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" * (cell < dt.timedelta())
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)
