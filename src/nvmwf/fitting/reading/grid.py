"""A grid of text: the numbers that people write in its cells, its header, and its columns."""

import difflib
import itertools
import math
import operator
import re
import statistics
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from nvmwf.core.support.arrays import Bools, Floats, Ints

UNDECODED = re.compile(r"\\x[89a-f][0-9a-f]")  # how a byte that is no UTF-8 is kept
NOT_UTF8 = "the encoding is unknown: save the file as UTF-8, or give encoding"
NUMBER_LIKE = re.compile(r"[-+−{(\[]*[.,]?\d.*")  # also in a notation that we cannot read
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
# Normalizing would turn a footnote's mark or a fraction into digits of the number before it.
_NORMALIZED = re.compile("[^²³¹¼-¾\u2070-\u209f\u2150-\u215f\u2460-\u24ff]+")
_CURRENCIES = "$€£¥₹₽₩"
_CHARACTERS = re.compile(rf"[-+−\d.,eEdD '’_%{_CURRENCIES}]+")
_CURRENCY = re.compile(rf"^([-+−]?)[{_CURRENCIES}] ?| ?[{_CURRENCIES}]$")
_FORTRAN_EXPONENT = re.compile(r"([.,]\d*|\d(?=.[-+]))[dD](?=[-+]?\d+$)")  # but not 1d2
_SPACERS = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))|(?<!\s)\s*%$|^%\s*")
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])(\d{2,3}(?P=mark))*\d{3}", re.ASCII)
_ALIKE_DIGITS = str.maketrans("23456789", "1" * 8)
_TITLE_ROWS, _SAMPLE_ROWS = 101, 20  # how far down the header may stand, and the data that show it
_DATE = re.compile(r"\d+[-./]\w+[-./]\d")
_POSITION = re.compile(r"#[1-9]\d*")
# The header of a column that tells runs apart, or the caption of one run.
RUN = re.compile(
    r"(run|rep|replica(te)?|reali[sz]ation|trajectory|trial|seed|sim(ulation)?|vial|flask|block)"
    r"[-_ .]?(id|no\.?|nr\.?|number|#|\d*)"
)

Row = tuple[int, list[str]]  # the line, counted from 1, and the cells


@dataclass(frozen=True)
class Column:
    """Row i holds the text `cells[codes[i]]`, so each distinct text is read only once."""

    source: str
    name: str
    cells: list[str]
    codes: Ints
    lines: Ints

    def holding(self, texts: Any) -> "Column":
        """Return the column with these `texts` in the place of its distinct cells."""
        encoded = pa.array(texts, pa.string()).dictionary_encode()
        codes = encoded.indices.to_numpy().astype(np.int64)[self.codes]
        return replace(self, cells=encoded.dictionary.to_pylist(), codes=codes)

    def each(self, read: Callable[[str], Any], dtype: Any = bool) -> NDArray[Any]:
        """Return `read(cell)` for every row."""
        return np.fromiter(map(read, self.cells), dtype, len(self.cells))[self.codes]

    def matches(self, pattern: str | re.Pattern[str]) -> Bools:
        return self.each(re.compile(pattern).fullmatch)

    def take(self, rows: Bools) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        cells = [self.cells[code] for code in used.tolist()]
        return replace(self, cells=cells, codes=codes, lines=self.lines[rows])

    def refuse(self, wrong: Any, problem: str) -> None:
        """Raise for the first `wrong` row, if there is one. Its cell replaces {} in `problem`."""
        if np.any(wrong):
            cell = self.cells[self.codes[row := np.argmax(wrong)]]
            said = NOT_UTF8 if UNDECODED.search(cell) else problem.replace("{}", cell[:40], 1)
            raise ValueError(f"{self.source}:{self.lines[row]}: {self.name}: {said}")


def joined(first: Column, *others: Column) -> Column:
    """Return the cells of several columns with spaces between."""
    for other in others:
        codes, pairs = pd.factorize(first.codes * len(other.cells) + other.codes)
        both = (divmod(pair, len(other.cells)) for pair in pairs.tolist())
        cells = [f"{first.cells[left]} {other.cells[right]}".strip() for left, right in both]
        first = replace(first, name=f"{first.name}, {other.name}", cells=cells, codes=codes)
    return first


def tidy(cell: str) -> str:
    """Return the cell with plain spaces and digits, and without what only marks it as text."""
    if not (cell.isascii() and cell.isprintable()):
        cell = _INVISIBLE.sub("", cell)
        cell = _NORMALIZED.sub(lambda found: unicodedata.normalize("NFKC", found[0]), cell)
    cell = " ".join(cell.split()).removeprefix("=")
    return cell.strip("\"'").strip() if cell.startswith(("'", '"')) else cell


def folded(text: str) -> str:
    return tidy(text).casefold()


def number(cell: str, mark: str, *others: str) -> float:
    """Read a cell with this decimal `mark`, or else with the `others`; or return NaN."""
    if not (mark == "." and _PLAIN.fullmatch(text := cell)):
        text = _FORTRAN_EXPONENT.sub(r"\1e", _CURRENCY.sub(r"\1", cell, count=1).replace("−", "-"))
        whole, point, fraction = _SPACERS.sub("", text).partition(mark)
        whole = re.sub(r"[.,]", "", whole) if GROUPED.fullmatch(whole) else whole
        if "." in whole or not _PLAIN.fullmatch(text := whole + "." * len(point) + fraction):
            return number(cell, *others) if others else math.nan
    return value if abs(value := float(text)) < 1e300 else math.nan


def is_number(cell: str) -> bool:
    return bool(_CHARACTERS.fullmatch(cell)) and not math.isnan(number(cell, ".", ","))


def is_name(cell: str) -> bool:
    """Tell whether a cell may name a column. A setting such as N=100 does not."""
    has_word = any(character.isalpha() or character == "%" for character in cell)
    return has_word and not (NUMBER_LIKE.match(cell) or "=" in cell or cell.endswith(":"))


def shown_mark(columns: Iterable[Column]) -> str | None:
    """Return the decimal mark, if the cells that can be read in one way only agree on it."""
    # Whether a cell can be read depends on where its digits are, and on a leading 0.
    shapes = {cell.translate(_ALIKE_DIGITS) for column in columns for cell in column.cells}
    readings = {"".join(x for x in ".," if not math.isnan(number(cell, x))) for cell in shapes}
    return marks.pop() if len(marks := readings & {".", ","}) == 1 else None


def read_numbers(column: Column, mark: str | None) -> Floats:
    """Read a column by its decimal `mark`. Without one, no cell may have two readings."""
    text = "".join(column.cells)
    if len(signs := sorted((sign for sign in _CURRENCIES if sign in text), key=text.index)) > 1:
        problem = f"{{}} is not in {signs[0]} like the first: use one currency"
        column.refuse(column.each(lambda cell: signs[1] in cell), problem)
    values = column.each(lambda cell: number(cell, *(mark or ".,")), float)
    problem = "'{}' is no number" + f" with the mark '{mark}'" * bool(mark)
    column.refuse(np.isnan(values), f"{problem}: mend it, or list it under missing")
    other = values if mark else column.each(lambda cell: number(cell, ",", "."), float)
    column.refuse(values != other, "{} is ambiguous: give decimal='.' or decimal=','")
    return values


class Names(NamedTuple):
    """The columns to read. Each is a name, or a position such as #2."""

    times: list[str]
    value: str
    sizes: list[str]  # one that is a number need not be a column
    run: list[str]  # at most one
    others: list[str]

    @property
    def values(self) -> list[str]:
        return [self.value, *self.sizes]

    @property
    def required(self) -> list[str]:
        sizes = [] if len(self.sizes) == 1 and is_number(self.sizes[0]) else self.sizes
        return [*self.times, self.value, *sizes, *self.run, *self.others]

    @property
    def in_words(self) -> list[str]:
        return [name for name in self.required if place_of(name) is None]


def place_of(name: str) -> int | None:
    return int(name.strip()[1:]) - 1 if _POSITION.fullmatch(name.strip()) else None


class Header(NamedTuple):
    line: int
    cells: list[str]  # which are empty if the table has no header
    data_line: int  # the rows of data begin on this line or later

    @classmethod
    def of(cls, row: Row) -> "Header":
        return cls(row[0], [*map(tidy, row[1])], row[0] + 1)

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


@dataclass
class Table:
    """The rows under the header that are not empty, and what is `decided` about them."""

    source: str
    header: Header
    names: Names
    delimiter: str | None = None  # None unless the file is text
    merged: dict[tuple[int, int], int] = field(default_factory=dict)  # where a cell's text began
    title: str = ""
    blank: Sequence[int] = ()  # the empty lines among the rows
    comments: Sequence[Row] = ()  # those among the rows, in each way that they may be a header
    decimal: str | None = None
    lines: Ints = field(init=False)
    time: Column = field(init=False)
    timed: Bools = field(init=False)  # the rows that have a time
    kept: Bools = field(init=False)

    def __post_init__(self) -> None:
        header, names = self.header, self.names
        self.columns, self.decided = dict[str, Column](), dict[str, Any]()
        self.excess: dict[int, int] = {}  # by line, how many cells more than the header it has
        present = [*names.required, *(name for name in names.sizes if not header.lacks([name]))]
        self.places = {name: header.position(name, self.source) for name in present}
        self.measured = [name for name in (*names.times, *names.values) if name in self.places]
        sizes = [self.places[name] for name in names.sizes if name in self.places]
        self.refuse(len({*sizes}) < len(sizes), "size names a column twice: list each once")
        remedy = "give a column of totals, or reshape the table as under 'Reading a file'"
        problem = f"size is the column {names.value} itself: {remedy}"
        self.refuse(sizes == [self.places[names.value]], problem)
        others = ((n, x) for n, x in enumerate(header.cells) if n not in self.places.values())
        self.run_like = {cell: place for place, cell in others if RUN.fullmatch(cell.casefold())}
        self.places |= self.run_like

    def refuse(self, is_wrong: object, problem: str, line: int = 0) -> None:
        if is_wrong:
            raise ValueError(f"{self.source}{f':{line}' * bool(line)}: {problem}")

    def heading(self, column: Column) -> str:
        """Return the name of a column, and the unit that a row under it may give."""
        above = (column.cells[code] for code in column.codes[: np.argmax(self.timed)])
        return " ".join([column.name, *filter(is_name, above)])

    def add(self, name: str, texts: Sequence[str], codes: Ints) -> None:
        """A position gets the header's word too, since that may speak of percent or of age."""
        word = self.header.cells[self.places[name]]
        title = f"{name} ({word})" if word and self.header.lacks([name]) else name
        self.refuse(not self.lines.size, "has no row under its header: check the file")
        column = Column(self.source, title, [], codes, self.lines).holding(texts)
        text = f" {' '.join(filter(None, column.cells))} "  # most long files are tidy at a glance
        has_marks = any(mark in text for mark in ("  ", "=", '"', "'"))
        is_tidy = text.isascii() and text.isprintable() and not has_marks
        self.columns[name] = column if is_tidy else column.holding([*map(tidy, column.cells)])

    def fill(self, rows: Iterable[Row]) -> list[int]:
        """Take the columns from the rows of data. Return the lines between on which none begins."""
        width, pick = len(self.header.cells), operator.itemgetter(*self.places.values(), 0)
        lines, picked = [], list[str]()  # row after row in one list, for speed
        for line, cells in itertools.dropwhile(lambda row: row[0] < self.header.data_line, rows):
            if not (cells and cells[0][:1].isalnum()) and not tidy("".join(cells)):
                continue
            if len(cells) != width and (len(cells) < width or any(map(tidy, cells[width:]))):
                self.excess[line] = len(cells) - width
                cells += [""] * (width - len(cells))
            lines.append(line)
            picked += pick(cells)
        self.lines = np.array(lines, np.int64)
        for index, name in enumerate(self.places):
            self.add(name, picked[index :: len(self.places) + 1], np.arange(len(lines)))
        return [*np.setdiff1d(np.arange(lines[0], lines[-1]), self.lines, True).tolist()]


def first_rows(rows: Iterable[Row]) -> list[Row]:
    return [*itertools.islice((x for x in rows if tidy("".join(x[1]))), _TITLE_ROWS + _SAMPLE_ROWS)]


def data_rows(rows: Iterable[Row], first_line: int) -> Iterator[Row]:
    return (row for row in rows if row[0] >= first_line and any(is_number(tidy(x)) for x in row[1]))


def usual_width(rows: Iterable[Row], first_line: int) -> int:
    """Return how many cells most rows of data have from this line on, or 0 if there is none."""
    sample = itertools.islice(data_rows(rows, first_line), _SAMPLE_ROWS)
    return statistics.mode([len(cells) for _, cells in sample] or [0])


def named_headers(rows: Iterable[Row], names: Names) -> list[Header]:
    """Return the rows that have the `names`. If all are positions, those have to be real names."""
    return [x for x in map(Header.of, rows) if not x.lacks(names.in_words or names.required)]


def header_by_position(rows: Sequence[Row], names: Names, above: Iterable[Row]) -> Header | None:
    """Find where the data begin by what they hold. The last row `above` with names is a header."""
    places = [place_of(name) or 0 for name in (*names.times, names.value)]
    used = [[tidy("".join(cells[place : place + 1])) for place in places] for _, cells in rows]
    complete = (re.search(r"\d", "".join(x[:-1])) and is_number(x[-1]) for x in used)
    if names.in_words or (first := next(itertools.compress(itertools.count(), complete), -1)) < 0:
        return None
    width = usual_width(rows, rows[first][0])
    # Rows that lack a value, have a slip or are in another notation are no title.
    for *times, value in reversed(used[:first]):
        has_time = all(is_number(cell) or _DATE.match(cell) for cell in times)
        if not (has_time or is_number(value) or all(map(NUMBER_LIKE.match, [*times, value]))):
            break
        first -= 1
    header = Header(0, [""] * width, rows[first][0])
    for line, cells, _ in map(Header.of, (row for row in above if row[0] < header.data_line)):
        # pandas writes no name above its index.
        if len(cells) == width > max(places) and cells[places[-1]] and line > header.line:
            are_names = all(is_name(cells[place]) for place in places if cells[place])
            header = Header(line, cells, header.data_line) if are_names else header
    return header


def no_header(rows: Iterable[Row], names: Names, source: str) -> ValueError:
    """Say which column is missing from the row that comes nearest to being the header."""
    if not (headers := [Header.of(row) for row in rows]):
        return ValueError(f"{source}: is empty: check the path")
    encoding = "If the file is not in UTF-8, give encoding, such as 'utf-16' or 'cp1252'"
    if not (wanted := names.in_words):
        problem = f"no row has a time and a number in {' and '.join([*names.times, names.value])}"
        return ValueError(f"{source}: {problem}: count from #1. {encoding}")
    header = min(headers, key=lambda each: (len(each.lacks(wanted)), -sum(map(bool, each.cells))))
    lacking, cells = (header.lacks(wanted) or wanted)[0], [cell for cell in header.cells if cell]
    advice = f"it has {', '.join(cells)[:200]}."
    if all(map(is_number, cells)) or lacking == "#0":
        advice = "without a header, choose the columns by position, as '#1' and '#2'."
    elif close := difflib.get_close_matches(lacking, cells, 1):
        advice = f"did you mean {close[0]}?"
    return ValueError(f"{source}: no column is named {lacking}: {advice} {encoding}")
