"""Find the table in a published file: its header, and the columns that were asked for."""

import difflib
import itertools
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nvmwf.reading import delimited, workbook
from nvmwf.reading.column import UNREADABLE, Column, Mask, folded, tidy
from nvmwf.support.text import read_bounded

MAX_BYTES = 100_000_000
_TITLE_ROWS = 100  # how far down the header may stand
_ARCHIVES = (b"PAR1", b"\x1f\x8b")

Records = Iterator[tuple[int, list[str]]]


class Sheet(NamedTuple):
    """The rows under the header that are not empty."""

    columns: dict[str, Column]
    overlong: Mask  # the row has more cells than the header
    delimiter: str | None  # None for a workbook


class _Header(NamedTuple):
    line: int
    cells: list[str]

    def lacks(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if folded(name) not in map(folded, self.cells)]


class Names(NamedTuple):
    """The columns to read. Those that are `numeric` show what a row of data looks like."""

    numeric: Sequence[str]
    others: Sequence[str]
    optional: Sequence[str]

    @property
    def required(self) -> list[str]:
        return [*self.numeric, *self.others]


def read_sheet(path: Path, names: Names, encoding: str | None, sheet: str | None) -> Sheet:
    source = str(path)
    content = read_bounded(path, source, MAX_BYTES, "keep only the columns you need")
    if content.startswith(workbook.SIGNATURES):
        return _from_workbook(content, names, sheet, source)
    if content.startswith(_ARCHIVES):
        raise ValueError(f"{source}: is an archive or a Parquet file: save the table as CSV")
    if sheet is not None:
        raise ValueError(f"{source}: is no workbook, so it has no sheets: remove sheet")
    return _from_text(delimited.text_lines(content, encoding, source), names, source)


def _from_text(lines: list[str], names: Names, source: str) -> Sheet:
    tried = []
    for delimiter in delimited.DELIMITERS:
        numeric: list[int] = []
        records = delimited.records(lines, delimiter, source, numeric)
        header = _find_header(records, names.required)
        if not header.lacks(names.required):
            numeric += [_position(name, header, source) for name in names.numeric]
            return Sheet(*_collect(records, header, names, source), delimiter)
        tried.append(header)
    raise _no_header(tried, names.required, source)


def _from_workbook(content: bytes, names: Names, wanted: str | None, source: str) -> Sheet:
    sheets = workbook.sheets(content, wanted, source)
    records = {name: workbook.records(rows) for name, rows in sheets.items()}
    headers = {name: _find_header(records[name], names.required) for name in sheets}
    fitting = [name for name, header in headers.items() if not header.lacks(names.required)]
    if not fitting:
        raise _no_header([*headers.values()], names.required, source)
    if len(fitting) > 1:
        raise ValueError(
            f"{source}: the sheets {', '.join(fitting)} have these columns: give sheet"
        )
    return Sheet(*_collect(records[fitting[0]], headers[fitting[0]], names, source), None)


def _find_header(records: Records, names: Sequence[str]) -> _Header:
    """Read up to the first row that has all `names`. Without one, return the nearest miss."""
    candidates = [_Header(0, [])]
    for line, cells in itertools.islice(records, _TITLE_ROWS + 1):
        header = _Header(line, [*map(tidy, cells)])
        if not header.lacks(names):
            return header
        candidates.append(header)
    return _nearest(candidates, names)


def _nearest(headers: Sequence[_Header], names: Sequence[str]) -> _Header:
    return min(
        headers, key=lambda header: (len(header.lacks(names)), -sum(map(bool, header.cells)))
    )


def _no_header(tried: Sequence[_Header], names: Sequence[str], source: str) -> ValueError:
    header = _nearest([_Header(0, []), *tried], names)
    if not (cells := [cell for cell in header.cells if cell]):
        return ValueError(f"{source}: is empty: check the path")
    lacking = header.lacks(names)[0]
    if close := difflib.get_close_matches(lacking, cells, 1):
        advice = f"did you mean {close[0]}?"
    elif any(UNREADABLE in cell for cell in cells):
        advice = "save the file as UTF-8, or give encoding"
    else:
        advice = f"it has {', '.join(cells)[:200]}"
    return ValueError(f"{source}: no column is named {lacking}: {advice}")


def _position(name: str, header: _Header, source: str) -> int:
    """Letter case counts only where it tells two columns apart, as n from N."""
    alike = [n for n, cell in enumerate(header.cells) if folded(cell) == folded(name)]
    same = [n for n in alike if header.cells[n] == tidy(name)] if len(alike) > 1 else alike
    if len(same) != 1:
        problem = f"{len(alike)} columns are named {name}: rename all but one"
        raise ValueError(f"{source}:{header.line}: {problem}")
    return same[0]


def _collect(
    records: Records, header: _Header, names: Names, source: str
) -> tuple[dict[str, Column], Mask]:
    present = [*names.required, *(name for name in names.optional if not header.lacks([name]))]
    positions = {name: _position(name, header, source) for name in present}
    pick = operator.itemgetter(*positions.values(), 0)  # one more, so that it gives a tuple
    width = len(header.cells)
    picked: list[str] = []  # row after row, in one list for speed
    lines, overlong = [], []
    for line, cells in records:
        if not (cells and cells[0][:1].isalnum()) and not tidy("".join(cells)):
            continue
        if len(cells) != width:
            if any(map(tidy, cells[width:])):
                overlong.append(line)
            cells += [""] * (width - len(cells))
        lines.append(line)
        picked += pick(cells)
    numbers, stride = np.array(lines, np.int64), len(positions) + 1
    columns = {
        name: Column.of(source, name, picked[index::stride], numbers)
        for index, name in enumerate(positions)
    }
    return columns, np.isin(numbers, overlong)
