"""Get the table out of a file: a workbook, Parquet, or text with whichever delimiter fits."""

import csv
import datetime as dt
import functools
import gzip
import io
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from nvmwf.core.support.checks import read_bounded
from nvmwf.fitting.reading import grid
from nvmwf.fitting.reading.grid import Header, Names, Row, Table, folded, is_number, usual_width

UNCALCULATED = "(a formula without a value)"  # the text of such a cell
_MAX_BYTES = 100_000_000  # beyond them, reading takes minutes and gigabytes
_TOO_LARGE = "keep only the rows and columns that you need"
_OTHER_FORMATS = {b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"\x93NUMPY": "npy", b"\x89HDF": "HDF5"}
SPACES = " "  # any run of spaces and tabs
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # the least likely within a number first
_COMMENT = re.compile(r" *#(?!N/A|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)")  # no spreadsheet's error
_MATLAB_COMMENT = re.compile(r" *%(?!\d)")
_LAST_COMMENT = re.compile(r' #([ a-z][^"]*)?$')  # after the cells, but no label such as #1
_GAP = re.compile(r"\s{2,}|[^\S\xa0\u2007\u2009\u202f]")  # any space but a lone one that binds
# Between names that hold spaces themselves, as in "years BP  count" and "t [s] X".
_GAPS_OF_NAMES = re.compile(r"\s{2,}|\t"), re.compile(r"(?<!\s)\s++(?![\[(])")
_NUMBER_ON_ITS_OWN = re.compile(r"[\s=,;:]-?\d+(?![^\s.,;])")  # as in a comment, but no header
_MOST_LINES = 1200  # just above the data, among which the header is looked for

_BROKEN = (CalamineError, zipfile.BadZipFile, zlib.error, ET.ParseError, pa.ArrowException)
_DAMAGE = (*_BROKEN, OSError, EOFError, NotImplementedError, KeyError, OverflowError, MemoryError)
_MOST_CELLS, _LEAST_FILLED = 3e7, 0.05  # of a sheet's rectangle; so many take a gigabyte
_FILLED_CELL = re.compile(rb"""r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!\s*</)""")
_ERROR = re.compile(r"#[^\W\d]\S*|Err:\d+")  # in any language: #N/A, #DIV/0!, #WERT!

Cells = dict[int, dict[int, str]]  # those that are filled, by line and column
Sheet = tuple[Cells, list[tuple[int, int, int]]]  # and each merge's first and last line and column


def read_table(path: Path, names: Names, encoding: str | None, sheet: str | None) -> Table:
    source, kind = str(path), "cannot be unpacked"
    content = read_bounded(path, source, _MAX_BYTES, _TOO_LARGE)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_MAX_BYTES + 1)
            _check_size(len(content), source)
        if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            kind = "is no workbook that can be opened"
            return _workbook(content, names, sheet, source)
        if sheet is not None:
            raise ValueError(f"{source}: is no workbook, so it has no sheets: remove sheet")
        if content.startswith(b"PAR1"):
            kind = "is no Parquet file that can be read"
            return _parquet(content, names, source)
    except _DAMAGE as error:
        raise ValueError(f"{source}: {kind} ({error!s:.80}): save the table as CSV") from None
    for name in (name for start, name in _OTHER_FORMATS.items() if content.startswith(start)):
        raise ValueError(f"{source}: is in the format {name}: save it as text or Parquet")
    try:  # Stray bytes stay apart from each other, and matter only in a cell that is used.
        text = content.decode(encoding or "utf-8", "backslashreplace")
    except LookupError:
        raise ValueError(f"encoding {encoding} is unknown: give one such as cp1252") from None
    return TextFile(text, names, source).table()


def _check_size(unpacked: float, source: str) -> None:
    if unpacked > _MAX_BYTES:
        raise ValueError(f"{source}: unpacked, it exceeds {_MAX_BYTES / 1e6:g} MB: {_TOO_LARGE}")


def _text(cell: object) -> str:
    """Write a stored value so that it can be read in one way only."""
    if isinstance(cell, float | Decimal):
        text = str(int(cell)) if float(cell).is_integer() else repr(float(cell))
        return f"{text}0" if text[-4:-3] == "." else text  # three decimals might be thousands
    if isinstance(cell, pd.Period | dt.date | dt.time):
        return (cell.start_time if isinstance(cell, pd.Period) else cell).isoformat()
    return str(pd.Timedelta(cell) if isinstance(cell, dt.timedelta) else cell)


def _parquet(content: bytes, names: Names, source: str) -> Table:
    """pandas shows its index first and stores it last, so a position can be counted in two ways."""
    schema = (file := pq.ParquetFile(pa.BufferReader(content))).schema_arrow
    noted = (schema.pandas_metadata or {}).get("index_columns", [])
    index = [*filter(None, (x if isinstance(x, str) else x["name"] for x in noted))]
    fields = [*dict.fromkeys([*schema.names, *index])]  # of a range, only the ends are stored
    if (header := Header.of((0, fields))).lacks(names.in_words):
        raise grid.no_header([(0, fields)], names, source)
    table = Table(source, header, names)
    chosen = {name: fields[place] for name, place in table.places.items()}
    are_row_numbers = index == ["__index_level_0__"] and schema.field(index[0]).type == "int64"
    counted = header.lacks(names.required)
    counts_as_stored = any(name in counted and chosen[name] in index for name in names.times)
    remedy = f"give the columns by name, from {', '.join(fields):.200}"
    for name in counted if index and not counts_as_stored else ():
        problem = f"{name} is ambiguous: pandas shows the index {index[0]} first but stores it last"
        table.refuse(chosen[name] in index or not are_row_numbers, f"{problem}: {remedy}")
    _check_size(8 * file.metadata.num_rows * len(chosen), source)
    frame = pd.read_parquet(io.BytesIO(content), columns=[*{*chosen.values()} - {*index}])
    frame = (frame.rename_axis(index).reset_index() if index else frame).rename(columns=str)
    table.lines = np.arange(1, len(frame) + 1)
    for name, field in chosen.items():
        is_nested = field not in index and pa.types.is_nested(schema.field(field).type)
        table.refuse(is_nested, f"{name} holds lists or records: choose another column")
        codes, values = frame[field].factorize()
        table.add(name, [*map(_text, values.tolist()), ""], codes)  # a null has the code -1
    return table


def _workbook(content: bytes, names: Names, wanted: str | None, source: str) -> Table:
    """Find the one sheet that has the columns."""
    sheets, fitting, seen, doubts = _sheets(content, source), {}, [], []
    if not (chosen := [name for name in sheets if folded(name) == folded(wanted or name)]):
        raise ValueError(f"{source}: no sheet is named {wanted}: use one of {', '.join(sheets)}")
    for name in chosen:
        try:
            cells, merges = sheets[name]()
        except _DAMAGE as error:
            is_small = isinstance(error, MemoryError) and error.args[1] < 2 * len(names.required)
            doubts.append((is_small, f"the sheet {name} cannot be read ({error.args[0]})"))
            continue
        # A merged cell holds its value in every row that it spans.
        merged = {(n, x): a for a, b, x in merges for n in range(a + 1, b + 1) if n in cells}
        for (line, column), first in merged.items():
            cells[line] = cells[line] | {column: cells.get(first, {}).get(column, "")}
        width = 1 + max(map(max, itertools.islice(cells.values(), 1000)), default=0)
        seen += (head := grid.first_rows(_rows(cells, width)))
        named = grid.named_headers(head, names)
        if header := named[0] if named else grid.header_by_position(head, names, head):
            fitting[name] = Table(source, header, names, merged=merged), cells
    for problem in (problem for is_small, problem in doubts if not (is_small and fitting)):
        raise ValueError(f"{source}: {problem}: save the table as CSV, or give another sheet")
    if not fitting:
        raise grid.no_header(seen, names, source)
    table, cells = next(iter(fitting.values()))
    problem = f"the sheets {', '.join(fitting)} have these columns: give sheet"
    table.refuse(len(fitting) > 1, problem)
    table.blank = table.fill(_rows(cells, len(table.header.cells)))
    above = (row for line, row in cells.items() if table.header.line != line < table.lines[0])
    table.title = " ".join(text for row in above for text in row.values())
    return table


def _rows(cells: Cells, width: int) -> Iterator[Row]:
    return ((n, [cells[n].get(column, "") for column in range(width)]) for n in sorted(cells))


def _sheets(content: bytes, source: str) -> dict[str, Callable[[], Sheet]]:
    """Return a function for each sheet that loads it. As markup, cells take ten times the space."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    members = {member.filename.lower(): member for member in archive.infolist()} if archive else {}
    _check_size(sum(member.file_size for member in members.values()) / 10, source)
    if archive and "content.xml" in members:
        return dict(_ods_sheets(archive.open(members["content.xml"])))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(name: str) -> Sheet:
        cells: Cells = {}
        if archive and "xl/workbook.xml" in members:
            cells = _uncalculated(lambda path: archive.read(members[path.lower()]), name)
        sheet = book.get_sheet_by_name(name)
        for line, row in enumerate(sheet.iter_rows() if sheet.start else (), start=1):
            if row.count("") < len(row) and sheet.start:  # empty columns at the left are left out
                filled = {n: _text(x) for n, x in enumerate(row, sheet.start[1]) if x != ""}
                cells[line] = filled | cells.get(line, {})
        return cells, [(a[0] + 1, b[0] + 1, a[1]) for a, b in sheet.merged_cell_ranges or ()]

    return {name: functools.partial(load, name) for name in book.sheet_names}


def _uncalculated(read: Callable[[str], bytes], name: str) -> Cells:
    """Mark an xlsx sheet's formulas with no value, or with 0 and a request to calculate them.

    First refuse stray cells: calamine takes memory for the whole rectangle, or aborts the process.
    """
    book, links = read("xl/workbook.xml"), ET.fromstring(read("xl/_rels/workbook.xml.rels"))
    sheet = next(x for x in ET.fromstring(book).iterfind("*/{*}sheet") if x.get("name") == name)
    target = next(x.attrib["Target"] for x in links if x.get("Id") in sheet.attrib.values())
    markup = read(posixpath.normpath(posixpath.join("/xl", target))[1:])
    if re.search(rb"""r=["'][A-Z]{2}""", markup) and (filled := _FILLED_CELL.findall(markup)):
        letters, height = max({x for x, _ in filled}, key=_column), max(int(x) for _, x in filled)
        if _column(letters) * height > max(_MOST_CELLS, len(filled) / _LEAST_FILLED):
            corner = f"{letters.decode()}{height}"
            raise MemoryError(f"it has stray cells as far as {corner}", len(filled))
    root = ET.fromstring(markup if re.search(rb"<(\w+:)?f[ >/]", markup) else "<none/>")
    formulas = (cell for cell in root.iterfind(".//{*}c[@r][{*}f]") if cell.get("t", "n") == "n")
    values, cells = {x.attrib["r"]: x.findtext("{*}v", "") for x in formulas}, Cells()
    is_asked = re.search(rb"fullCalcOnLoad=.(1|true)", book) and {*values.values()} <= {"", "0"}
    for letters, line, _ in (re.split(r"(\d+)", x) for x in values if is_asked or not values[x]):
        cells.setdefault(int(line), {})[_column(letters.encode()) - 1] = UNCALCULATED
    return cells


def _column(letters: bytes) -> int:
    return functools.reduce(lambda total, letter: 26 * total + letter - ord("A") + 1, letters, 0)


def _ods_sheets(markup: Any) -> Iterator[tuple[str, Callable[[], Any]]]:
    """calamine does not serve here: it knows no merged cells, and reads an error as 0."""
    cells, merges, line = Cells(), list[tuple[int, int, int]](), 1
    for _, element in ET.iterparse(markup):
        if element.tag.endswith("}table"):
            yield _stated(element)["name"], functools.partial(tuple, (cells, merges))
            cells, merges, line = {}, [], 1
        elif element.tag.endswith("}table-row"):  # it, or a cell, may stand for many equal ones
            column, texts = 0, dict[int, str]()
            for cell, stated in zip(element, map(_stated, element), strict=True):
                end = column + min(int(stated.get("number-columns-repeated", 1)), 2**14)
                if text := _ods_text(cell, stated):
                    texts |= dict.fromkeys(range(column, end), text)
                if span := min(int(stated.get("number-rows-spanned", 0)), 2**20):
                    merges.append((line, line + span - 1, column))
                column = end
            end = line + min(int(_stated(element).get("number-rows-repeated", 1)), 2**20)
            cells |= dict.fromkeys(range(line, end), texts) if texts else {}
            line = end
            element.clear()


def _stated(element: ET.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _ods_text(cell: ET.Element, stated: dict[str, str]) -> str:
    """Return the value that a cell stores, which may have more digits than it shows."""
    shown = " ".join("".join(paragraph.itertext()) for paragraph in cell.iterfind("{*}p"))
    if "value" in stated and not _ERROR.fullmatch(shown):
        return _text(float(stated["value"]))
    duration = "time-value" in stated and str(pd.Timedelta(stated["time-value"]))
    return duration or stated.get("date-value") or stated.get("boolean-value", "").title() or shown


class TextFile:
    def __init__(self, text: str, names: Names, source: str) -> None:
        lines = io.StringIO(text.rstrip("\x1a\0").lstrip("\ufeff"), newline=None).readlines()
        # Elsewhere than in a file that begins with such a comment, a % begins a label.
        if _MATLAB_COMMENT.match(next(filter(str.strip, lines), "")):
            lines = [f"#{x.lstrip()}" if _MATLAB_COMMENT.match(x) else x for x in lines]
        self._lines, self._names, self._source = lines, names, source
        self._comments = {n for n, x in enumerate(lines, start=1) if "#" in x and _COMMENT.match(x)}
        self._heads = {x: grid.first_rows(self._rows(x, self._comments)) for x in _DELIMITERS}
        # Each way to split a line that may be the header.
        plain = [line for line, _ in self._heads[SPACES]]
        early = sorted(n for n in {*plain, *self._comments} if not plain or n <= plain[-1])
        self._loose = [(n, cells) for n in early[-_MOST_LINES:] for cells in _splits(lines[n - 1])]

    def table(self) -> Table:
        delimiter, header = self._by_name() or self._by_position()
        if self._has_row_names(delimiter, header):
            header = header._replace(cells=["", *header.cells])
        elif any((grid.place_of(x) or 0) >= len(header.cells) for x in self._names.required):
            unnamed = usual_width(self._heads[delimiter], header.data_line) - len(header.cells)
            header = header._replace(cells=[*header.cells, *[""] * unnamed])
        table = Table(self._source, header, self._names, delimiter=delimiter)
        numeric = [table.places[name] for name in (*self._names.times, self._names.value)]
        comments = self._comments - self._labelled_rows(delimiter, header, 0 in numeric)
        rows = self._rows(delimiter, comments, numeric)
        between = {line: self._lines[line - 1] for line in table.fill(rows)}
        # A spreadsheet saves an empty row as its delimiters.
        table.blank = [line for line, text in between.items() if not text.strip().strip(' \t,;|"')]
        wordy = (n for n in between if n in comments and not _NUMBER_ON_ITS_OWN.search(between[n]))
        splits = ((line, cells) for line in wordy for cells in _splits(between[line]))
        table.comments = [row for row in splits if len(row[1]) == len(header.cells)]
        above = enumerate(self._lines[: table.lines[0] - 1], start=1)
        table.title = "".join(text.lstrip("#% ") for line, text in above if line != header.line)
        return table

    def _by_name(self) -> tuple[str, Header] | None:
        """A sentence may hold the names too. So a header is delimited, or as wide as its rows."""
        fitting, loose = [], grid.named_headers(self._loose, self._names)
        for delimiter, rows in self._heads.items():
            plain = grid.named_headers(rows, self._names)
            for header in (*plain, *loose):
                shares = ((n, np.mean([*map(is_number, x)])) for n, x in rows if n > header.line)
                line, share = next((x for x in shares if x[1] > 1 / 3), (len(self._lines), 0))
                width, is_own = usual_width(rows, header.data_line), header in plain
                if is_own and delimiter != SPACES and max(len(header.cells), width) > 1:
                    return delimiter, header
                if (fits := len(header.cells) == width > 1) or (is_own and delimiter == SPACES):
                    rank = not fits, line, -header.line, -share, not is_own
                    fitting.append((rank, delimiter, header))
        if fitting:  # the one with the first data under it, and nearest to them
            return min(fitting, key=lambda each: each[0])[1:]
        for header in loose[-1:]:
            width = max(usual_width(rows, header.data_line) for rows in self._heads.values())
            problem = f"names {len(header.cells)} columns, but the rows have {width}"
            problem = f"{problem}: choose them by position" if width else "has no row under it"
            raise ValueError(f"{self._source}:{header.line}: the header {problem}")
        return None

    def _by_position(self) -> tuple[str, Header]:
        """Take the delimiter with which the data begin first."""
        found = {
            delimiter: header
            for delimiter, rows in self._heads.items()
            if (header := grid.header_by_position(rows, self._names, [*rows, *self._loose]))
        }
        if not found:
            rows = [*(row for rows in self._heads.values() for row in rows), *self._loose]
            widths = {usual_width(rows, 0) for rows in self._heads.values()} - {1}
            likely = [row for row in rows if len(row[1]) in widths]  # and not the words of a title
            raise grid.no_header(likely or rows, self._names, self._source)
        delimiter = min(found, key=lambda each: found[each].data_line)
        line = found[delimiter].data_line
        spaced = _cells(self._lines[line - 1], SPACES)
        if delimiter == "," and spaced[1:] and all(is_number(x) and x[-1] != "," for x in spaced):
            problem = "commas or spaces may separate the columns: add a header"
            raise ValueError(f"{self._source}:{line}: {problem}")
        return delimiter, found[delimiter]

    def _has_row_names(self, delimiter: str, header: Header) -> bool:
        """R leaves their column out of the header. It quotes them and the names, but no number."""
        rows = [row for row in self._heads[delimiter] if row[0] >= header.data_line]
        texts = [self._lines[line - 1] for line, _ in rows]
        return (
            {len(cells) - 1 for _, cells in rows} == {len(header.cells)}
            and all(text.startswith('"') for text in [self._lines[header.line - 1], *texts])
            and texts[0].count('"') < 2 * len(rows[0][1])
            and len({cells[0] for _, cells in rows}) == len(rows)
            and any(cells[-1] for _, cells in rows)
        )

    def _labelled_rows(self, delimiter: str, header: Header, begins_with_number: bool) -> set[int]:
        """Return the rows that begin with a label such as #1, which either all or none may do."""
        below = () if begins_with_number else (n for n in self._comments if n >= header.data_line)
        texts = ((line, self._lines[line - 1].lstrip(" ")) for line in below)
        width = len(header.cells)
        rows = {n for n, x in texts if x[1:2].isalnum() and len(_cells(x, delimiter)) == width}
        if rows and usual_width(self._heads[delimiter], header.data_line):
            problem = "may be a comment or a row: put a space after the #, or quote the cell"
            raise ValueError(f"{self._source}:{min(rows)}: {problem}")
        return rows

    def _rows(self, delimiter: str, comments: set[int], used: Sequence[int] = ()) -> Iterator[Row]:
        """A quoted cell can span lines, but no row: a line with digits in all `used` columns."""
        first, lines = 1, self._lines
        text = ("" if n == first and n in comments else x for n, x in enumerate(lines, start=1))
        spaced = map(_with_single_spaces, text) if delimiter == SPACES else text
        reader = csv.reader(spaced, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if reader.line_num > first and used:
                    for line in lines[first : reader.line_num]:
                        parts = line.split(delimiter.strip(" ") or None)
                        if all(re.search(r"\d", "".join(parts[n : n + 1])) for n in used):
                            raise csv.Error
                yield first, cells
                first = reader.line_num + 1
        except csv.Error:  # also if a cell outgrows the limit of the csv module
            if delimiter in lines[first - 1] and (used or delimiter != SPACES):
                problem = "a quote is not closed: close or remove it"
                raise ValueError(f"{self._source}:{first}: {problem}") from None


def _with_single_spaces(line: str) -> str:
    """A no-break space, as in 1 200, parts no cells unless the line has no other space."""
    cells = [] if line.isascii() else _GAP.split(line.strip())
    line = " ".join(cells if len(cells) > 1 else line.split())
    return _LAST_COMMENT.sub("", line) if "#" in line else line


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line, whose quotes need not be closed, and cut it to what the csv module takes."""
    line = (_with_single_spaces(line) if delimiter == SPACES else line.rstrip("\n"))[: 2**17]
    return [*map(grid.tidy, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))]


def _splits(line: str) -> list[list[str]]:
    """Return each way to read a line as a header. The # of a comment may name the first column."""
    texts = [*dict.fromkeys([line.strip(), line.strip().lstrip("#"), line.strip().lstrip("#%")])]
    ways = [_cells(text, x) for text in texts for x in _DELIMITERS[:-1] if _COMMENT.match(line)]
    for text in map(str.strip, texts[bool(_COMMENT.match(line)) :]):
        ways += [_cells(text, SPACES), *(gap.split(text) for gap in _GAPS_OF_NAMES)]
    return ways
