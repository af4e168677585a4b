"""Find the table in a published file: its delimiter, its header and the columns asked for."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from nvmwf.support.text import decode, read_bounded

MAX_BYTES = 50_000_000
_DELIMITERS = ",;\t|"
_TITLE_LINES = 100


class Row(NamedTuple):
    line: int
    cells: list[str]  # of the columns asked for
    overlong: bool  # it has more cells than the header


def read_rows(path: Path, names: Sequence[str], encoding: str | None) -> tuple[list[Row], str]:
    """Return the rows under the header that are not empty, and the delimiter."""
    text, wanted = _text(path, encoding), [*map(folded, names)]
    nearest: tuple[int, list[str]] = (-1, [])
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter, path)
        for line, cells in rows:
            header = [*map(folded, cells)]
            found = sum(name in header for name in wanted)
            nearest = max(nearest, (found, cells), key=lambda x: (x[0], sum(map(bool, x[1]))))
            if found == len(wanted):
                columns = [_column(name, cells, f"{path}:{line}") for name in names]
                width = len(cells)
                return [
                    Row(at, [(row + [""] * width)[n] for n in columns], any(row[width:]))
                    for at, row in rows
                    if any(row)
                ], delimiter
            if line > _TITLE_LINES:
                break
    if not (header := [cell for cell in nearest[1] if cell]):
        raise ValueError(f"{path}: is empty: check the path")
    lacking = next(name for name in names if folded(name) not in map(folded, header))
    close = difflib.get_close_matches(lacking, header, 1)
    advice = f"did you mean {close[0]}?" if close else f"it has {', '.join(header)[:200]}"
    raise ValueError(f"{path}: no column is named {lacking}: {advice}")


def folded(text: str) -> str:
    return _tidy(text).casefold()


def _tidy(cell: str) -> str:
    """Plain spaces and digits, no padding, and no quoting of a spreadsheet's."""
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", cell))
    return " ".join(cell.split()).removeprefix("=").strip("\"'").strip()


def _column(name: str, header: list[str], place: str) -> int:
    """Letter case counts only where it tells two columns apart, as n from N."""
    alike = [n for n, cell in enumerate(header) if folded(cell) == folded(name)]
    same = [n for n in alike if header[n] == _tidy(name)] if len(alike) > 1 else alike
    if len(same) != 1:
        raise ValueError(f"{place}: {len(alike)} columns are named {name}: rename all but one")
    return same[0]


def _text(path: Path, encoding: str | None) -> str:
    content = read_bounded(path, str(path), MAX_BYTES, "keep only the columns you need")
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise ValueError(f"{path}: is a workbook or an archive: save the table as CSV")
    try:
        return content.decode(encoding) if encoding else decode(content, str(path))
    except (LookupError, UnicodeError):
        raise ValueError(f"{path}: is not in the encoding {encoding}: check that option") from None
    except ValueError as error:
        raise ValueError(f"{error}, or give encoding") from None


def _rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text.rstrip("\x1a\0"), newline=None)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num - line > 5:  # no cell of a table is so long
                raise csv.Error
            yield line, [*map(_tidy, cells)]
            line = reader.line_num + 1
    except csv.Error:
        if delimiter in text.partition("\n")[2]:
            raise ValueError(f"{path}:{line}: a quote is not closed: close or remove it") from None
