"""Find the header among the first rows of a table, and the columns in it by name or position."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from nvmwf.fitting.reading.column import UNREADABLE, folded, tidy
from nvmwf.fitting.reading.numbers import NUMBER_LIKE, is_name, is_number

_TITLE_ROWS = 100  # how far down the header may stand
_SAMPLE_ROWS = 20  # that show how many cells a row of data has
_DATE = re.compile(r"\d+[-./]\w+[-./]\d")
_POSITION = re.compile(r"#[1-9]\d*")


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


Rows = Iterator[tuple[int, list[str]]]  # plain tuples, which are quicker to make


class Names(NamedTuple):
    """The columns to read. Each is a name, or a position such as #2."""

    times: Sequence[str]
    value: str
    others: Sequence[str]
    optional: Sequence[str]

    @property
    def numeric(self) -> list[str]:
        """The columns that show what a row of data looks like."""
        return [*self.times, self.value]

    @property
    def required(self) -> list[str]:
        return [*self.numeric, *self.others]

    @property
    def in_words(self) -> list[str]:
        """Those that only a header can place."""
        return [name for name in self.required if place_of(name) is None]


def place_of(name: str) -> int | None:
    """Return the index that a position stands for, or None for a name."""
    return int(name.strip()[1:]) - 1 if _POSITION.fullmatch(name.strip()) else None


class Header(NamedTuple):
    """The names of the columns, which are empty if the table has none."""

    line: int
    cells: list[str]
    data_line: int  # the rows of data begin on this line or later

    @classmethod
    def of(cls, row: Row) -> "Header":
        return cls(row.line, [*map(tidy, row.cells)], row.line + 1)

    def lacks(self, names: Sequence[str]) -> list[str]:
        known = set(map(folded, filter(None, self.cells)))
        return [name for name in names if folded(name) not in known]

    def position(self, name: str, source: str) -> int:
        """Letter case counts only where it tells two columns apart, as n from N."""
        if self.lacks([name]) and (place := place_of(name)) is not None:
            if place >= len(self.cells):
                raise ValueError(f"{source}: has no column {name}: use #1 to #{len(self.cells)}")
            return place
        alike = [n for n, cell in enumerate(self.cells) if folded(cell) == folded(name)]
        same = [n for n in alike if self.cells[n] == tidy(name)] if len(alike) > 1 else alike
        if len(same) != 1:
            places = " or ".join(f"#{n + 1}" for n in alike)
            problem = f"{len(alike)} columns are named {name}: rename all but one, or give {places}"
            raise ValueError(f"{source}:{self.line}: {problem}")
        return same[0]


def first_rows(rows: Rows) -> list[Row]:
    """Return the rows that are not empty, as far down as a header and some data may stand."""
    filled = (Row(line, cells) for line, cells in rows if tidy("".join(cells)))
    return [*itertools.islice(filled, _TITLE_ROWS + 1 + _SAMPLE_ROWS)]


def usual_width(rows: Iterable[Row], first_line: int) -> int:
    """Return how many cells most rows of data have from this line on, or 0 if there is none."""
    data = (row for row in rows if row.line >= first_line and any(map(is_number, row.cells)))
    widths = Counter(len(row.cells) for row in itertools.islice(data, _SAMPLE_ROWS))
    return widths.most_common(1)[0][0] if widths else 0


def named_headers(rows: Sequence[Row], names: Names) -> Iterator[Header]:
    """Yield the rows that have the `names`. If all are positions, those have to be real names."""
    for row in rows[: _TITLE_ROWS + 1]:
        if not (header := Header.of(row)).lacks(names.in_words or names.required):
            yield header


def header_by_position(rows: Sequence[Row], names: Names) -> Header | None:
    """Find where the data begin by what the columns hold. A row above may be their header."""
    if names.in_words:
        return None

    def cell(row: Row, name: str) -> str:
        place = place_of(name) or 0
        return tidy(row.cells[place]) if place < len(row.cells) else ""

    def has_time(row: Row) -> bool:
        return any(re.search(r"\d", cell(row, name)) for name in names.times)

    def has_plain_time(row: Row) -> bool:
        return all(is_number(text := cell(row, name)) or _DATE.match(text) for name in names.times)

    def has_value(row: Row) -> bool:
        return is_number(cell(row, names.value))

    def is_data(row: Row) -> bool:
        """Rows that lack a value, have a slip or are in another notation are no title."""
        is_numeric = all(NUMBER_LIKE.match(cell(row, name)) for name in names.numeric)
        return is_numeric or has_value(row) or has_plain_time(row)

    complete = [n for n, row in enumerate(rows) if has_time(row) and has_value(row)]
    if not complete or (first := complete[0]) > _TITLE_ROWS + 1:
        return None
    width = usual_width(rows, rows[first].line)
    while first and is_data(rows[first - 1]):
        first -= 1
    header = Header(0, [""] * width, rows[first].line)
    if first and len(rows[first - 1].cells) == width:
        header = Header.of(rows[first - 1])._replace(data_line=header.data_line)
    return nearest_header(rows, names, header)


def nearest_header(rows: Iterable[Row], names: Names, found: Header) -> Header:
    """Return the last of the `rows` above the data that has names at the positions, if any."""
    places = [place_of(name) or 0 for name in names.numeric]

    def has_names(header: Header) -> bool:
        # pandas writes no name above its index.
        words = [cell for place, cell in enumerate(header.cells) if place in places and cell]
        is_filled = places[-1] < len(header.cells) and header.cells[places[-1]]
        return bool(is_filled) and all(map(is_name, words))

    above = (Header.of(row) for row in rows if row.line < found.data_line)
    fitting = [x for x in (found, *above) if len(x.cells) == len(found.cells) and has_names(x)]
    nearest = max(fitting, key=lambda header: header.line, default=found)
    return nearest._replace(data_line=found.data_line)


def no_header(rows: Iterable[Row], names: Names, source: str) -> ValueError:
    """Say which column is missing from the row that comes nearest to being the header."""
    headers = [Header.of(row) for row in rows]
    if not headers:
        return ValueError(f"{source}: is empty: check the path")
    if not (wanted := names.in_words):
        places = " and ".join(names.numeric)
        return ValueError(f"{source}: no row has a time and a number in {places}: count from #1")
    header = min(headers, key=lambda each: (len(each.lacks(wanted)), -sum(map(bool, each.cells))))
    lacking, cells = (header.lacks(wanted) or wanted)[0], [cell for cell in header.cells if cell]
    if all(map(is_number, cells)) or lacking == "#0":
        advice = "without a header, choose the columns by position, as '#1' and '#2'"
    elif close := difflib.get_close_matches(lacking, cells, 1):
        advice = f"did you mean {close[0]}?"
    elif any(UNREADABLE in cell for cell in cells):
        advice = "save the file as UTF-8, or give encoding"
    else:
        advice = f"it has {', '.join(cells)[:200]}"
    return ValueError(f"{source}: no column is named {lacking}: {advice}")
