"""Find the layout of a text file: its delimiter, its header, and which lines are comments."""

import itertools
import operator
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from nvmwf.core.support.arrays import Ints
from nvmwf.fitting.reading.column import tidy
from nvmwf.fitting.reading.files.header import (
    Header,
    Names,
    Row,
    first_rows,
    header_by_position,
    named_headers,
    nearest_header,
    no_header,
    place_of,
    usual_width,
)
from nvmwf.fitting.reading.files.lines import (
    COMMENT,
    DELIMITERS,
    SPACES,
    begins_with_hash,
    cells_of,
    comment_cells,
    is_blank,
    rows_of,
    text_lines,
    word_cells,
)
from nvmwf.fitting.reading.files.table import Table, collect
from nvmwf.fitting.reading.numbers import is_number

_NUMBER_ON_ITS_OWN = re.compile(r"[\s=,;:]-?\d+(?![^\s.,;])")  # as in a comment, but no header
_MOST_COMMENTS = 1000  # just above the data, among which the header is looked for


class _Layout(NamedTuple):
    delimiter: str
    header: Header


def read_text(content: bytes, names: Names, encoding: str | None, source: str) -> Table:
    text = _Text(text_lines(content, encoding, source), names, source)
    layout = text.with_delimiters() or text.with_spaces_or_comment() or text.by_position()
    if layout is None:
        raise no_header(text.possible_headers(), names, source)
    return text.table(layout)


class _Text:
    def __init__(self, lines: list[str], names: Names, source: str) -> None:
        self._lines, self._names, self._source = lines, names, source
        self._first_rows: dict[str, list[Row]] = {}

    def with_delimiters(self) -> _Layout | None:
        """Look for a plain header whose names are separated by one of the signs."""
        for delimiter in DELIMITERS[:-1]:
            for header in named_headers(self._head(delimiter), self._names):
                if len(header.cells) > 1 or self._width(delimiter, header) > 1:
                    return _Layout(delimiter, self._widened(header, delimiter))
        return None

    def with_spaces_or_comment(self) -> _Layout | None:
        """Look for a header that is separated by spaces, or stands behind a #.

        A sentence may hold the same words, so the header has to be as wide as the data, and is
        the last such line above them.
        """
        found = [
            _Layout(delimiter, header)
            for row in self._loose_rows()
            for header in named_headers([row], self._names)
            for delimiter in DELIMITERS
        ]
        fitting = [each for each in found if self._is_as_wide_as_data(each)]
        if fitting:
            return min(fitting, key=self._rank)
        # Then the rows are ragged or missing, which is named when they are read.
        for layout in reversed(found):
            line = self._lines[layout.header.line - 1]
            line_cells = Header.of(Row(0, cells_of(line, layout.delimiter))).cells
            is_comment = begins_with_hash(line) and layout.delimiter in (SPACES, "\t")
            if line_cells == layout.header.cells and not is_comment:
                return layout._replace(header=self._widened(layout.header, layout.delimiter))
        for header in (layout.header for layout in found[-1:]):
            width = max(self._width(delimiter, header) for delimiter in DELIMITERS)
            problem = f"names {len(header.cells)} columns, but the rows have {width}"
            problem = f"{problem}: choose them by position" if width else "has no row under it"
            raise ValueError(f"{self._source}:{header.line}: the header {problem}")
        return None

    def by_position(self) -> _Layout | None:
        """Take the delimiter with which the data begin first."""
        found = {}
        for delimiter in ("\t", ";", "|", ",", SPACES):  # the least likely within a number first
            if header := header_by_position(self._head(delimiter), self._names):
                found[delimiter] = header
        if not found:
            return None
        delimiter = min(found, key=lambda each: found[each].data_line)
        header = found[delimiter]
        if delimiter == "," and SPACES in found and found[SPACES].data_line == header.data_line:
            cells = map(tidy, cells_of(self._lines[header.data_line - 1], SPACES))
            if all(is_number(cell) and not cell.endswith(",") for cell in cells):
                problem = "commas or spaces may separate the columns: add a header"
                raise ValueError(f"{self._source}:{header.data_line}: {problem}")
        return _Layout(delimiter, nearest_header(self._loose_rows(), self._names, header))

    def possible_headers(self) -> list[Row]:
        plain = (row for delimiter in DELIMITERS for row in self._head(delimiter))
        rows = [row for row in itertools.chain(plain, self._loose_rows()) if any(row.cells)]
        # The words of a title must not pass for a longer header.
        return [row for row in rows if self._may_be_header(row)] or rows

    def table(self, layout: _Layout) -> Table:
        delimiter, header = layout
        if self._has_row_names(layout):
            header = header._replace(cells=["", *header.cells])
        numeric = [header.position(name, self._source) for name in self._names.numeric]
        comments = self._comments(_Layout(delimiter, header), 0 in numeric)
        is_comment = comments.__contains__ if comments else None
        rows = rows_of(self._lines, delimiter, self._source, is_comment, numeric)
        data = itertools.dropwhile(lambda row: row[0] < header.data_line, rows)
        table = collect(data, header, self._names, self._source)
        skipped = table.skipped_lines()
        above = enumerate(self._lines[: table.lines[0] - 1] if table.lines.size else [], start=1)
        return replace(
            table,
            blank=[line for line in skipped if is_blank(self._lines[line - 1])],
            comments=[*self._as_headers(comments.intersection(skipped), table.lines, delimiter)],
            title="".join(text.lstrip("#% ") for line, text in above if line != header.line),
            delimiter=delimiter,
            warnings=self._doubts_of_row_names(layout),
        )

    def _as_headers(self, comments: set[int], rows: Ints, delimiter: str) -> Iterator[Row]:
        """Yield each way to split a comment into as many cells as the next of the `rows` has."""
        for line in sorted(comments):
            if not _NUMBER_ON_ITS_OWN.search(text := self._lines[line - 1]):
                width = len(cells_of(self._lines[rows[rows.searchsorted(line)] - 1], delimiter))
                yield from (Row(line, x) for x in comment_cells(text) if len(x) == width)

    def _head(self, delimiter: str) -> list[Row]:
        """Return the first rows, without any line that begins with #."""

        def is_comment(line: int) -> bool:
            return begins_with_hash(self._lines[line - 1])

        if delimiter not in self._first_rows:
            rows = rows_of(self._lines, delimiter, self._source, is_comment)
            self._first_rows[delimiter] = first_rows(rows)
        return self._first_rows[delimiter]

    def _width(self, delimiter: str, header: Header) -> int:
        return usual_width(self._head(delimiter), header.data_line)

    def _loose_rows(self) -> Iterator[Row]:
        """Yield each way to split the comments above the data, and the first rows at spaces."""
        head = self._head(SPACES)
        data = [row.line for row in head if any(map(is_number, row.cells))]
        last = data[-1] if data else head[-1].line if head else len(self._lines)
        comments = [n for n in range(1, last + 1) if begins_with_hash(self._lines[n - 1])]
        for line in sorted([*comments[-_MOST_COMMENTS:], *(row.line for row in head)]):
            text = self._lines[line - 1].strip()
            split = comment_cells if begins_with_hash(text) else word_cells
            yield from (Row(line, cells) for cells in split(text))

    def _may_be_header(self, row: Row) -> bool:
        widths = {self._width(delimiter, Header.of(row)) for delimiter in DELIMITERS}
        return len(row.cells) in widths - {1}

    def _is_as_wide_as_data(self, layout: _Layout) -> bool:
        return len(layout.header.cells) == self._width(*layout) > 1

    def _rank(self, layout: _Layout) -> tuple[int, int]:
        """Prefer the header with the first data under it, and then the one nearest to them."""
        rows = self._head(layout.delimiter)
        below = (row for row in rows if row.line >= layout.header.data_line)
        data = (row.line for row in below if sum(map(is_number, row.cells)) > len(row.cells) / 3)
        return next(data, len(self._lines)), -layout.header.line

    def _widened(self, header: Header, delimiter: str) -> Header:
        """Add columns without a name at the end, if a position asks for one."""
        places = [place_of(name) or 0 for name in header.lacks(self._names.required)]
        if max(places, default=0) < len(header.cells):
            return header
        unnamed = [""] * (self._width(delimiter, header) - len(header.cells))
        if self._has_row_names(_Layout(delimiter, header)):
            return header
        return header._replace(cells=[*header.cells, *unnamed])

    def _has_row_names(self, layout: _Layout) -> bool:
        """Tell whether each row begins with a name that the header lacks, as R writes it."""
        delimiter, header = layout
        rows = [row for row in self._head(delimiter) if row.line >= header.data_line]
        first_cells = [row.cells[0] for row in rows]
        if {len(row.cells) for row in rows} != {len(header.cells) + 1}:
            return False
        if len(set(first_cells)) < len(rows) or not any(row.cells[-1] for row in rows):
            return False
        lines = [header.line, *(row.line for row in rows)]
        # A cell too many can also be a decimal comma, or a last column without a name.
        are_quoted = all(self._lines[line - 1].startswith('"') for line in lines)
        are_counted = first_cells == [str(n + 1) for n in range(len(rows))]
        are_words = all(cell[:1].isalpha() for cell in first_cells)
        if delimiter == "\t":
            return are_quoted or are_counted or are_words
        return are_quoted or (are_counted and delimiter == SPACES)

    def _doubts_of_row_names(self, layout: _Layout) -> list[str]:
        """Warn if the header's names were given to the last columns, and may be the first's."""
        delimiter, header = layout
        if self._has_row_names(layout):
            row = next(row for row in self._head(delimiter) if row.line >= header.data_line)
            text = self._lines[row.line - 1]
            # R quotes its row names, and no number.
            is_doubtful = not text.startswith('"') or text.count('"') == 2 * len(row.cells)
        else:
            is_sign = header.cells[0].startswith(COMMENT) and not header.cells[0].strip("#%")
            is_doubtful = is_sign and delimiter in (SPACES, "\t") and bool(self._names.in_words)
        doubt = (
            "the rows have a cell more than the header has names, so their first was taken for a "
            "row name: name every column in the header, or choose the columns by position"
        )
        return [doubt] if is_doubtful else []

    def _comments(self, layout: _Layout, begins_with_number: bool) -> set[int]:
        """Return the lines that are comments. A row may begin with a label such as #1."""
        delimiter, header = layout
        has_sign = map(operator.contains, self._lines, itertools.repeat(COMMENT))
        marked = itertools.compress(itertools.count(1), has_sign)
        comments, doubtful = set(), []
        for number in marked:
            line = self._lines[number - 1].lstrip(" ")
            if not begins_with_hash(line):
                continue
            is_row = number >= header.data_line and line[1:2].isalnum()
            if not (is_row and len(cells_of(line, delimiter)) == len(header.cells)):
                comments.add(number)
            else:
                doubtful.append(number)
        if begins_with_number:
            return comments | set(doubtful)
        if doubtful and self._width(delimiter, header):
            problem = "may be a comment or a row: put a space after the #, or quote the cell"
            raise ValueError(f"{self._source}:{doubtful[0]}: {problem}")
        return comments
