"""Numbers and dates as people write them. What is ambiguous is settled by the whole column."""

import datetime as dt
import functools
import re
from collections.abc import Iterable, Sequence

from dateutil import parser

_MISSING = re.compile(r"|na|n/a|n\.a\.?|nan|null|none|#n/a|[-–—.?:]|\.\.\.?|…", re.IGNORECASE)
_SPACERS = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))|\s*%$|^%\s*")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])(\d{2,3}(?P=mark))*\d{3}")
_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)(?:-?([1-7]))?", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)(.*)")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


class CellError(ValueError):
    """The cell at `index` of a column cannot be read."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, if the cells that can be read in one way only agree on it."""
    readable = ({mark for mark in ".," if _number(cell, mark) is not None} for cell in set(cells))
    marks = {mark for own in readable if len(own) == 1 for mark in own}
    return marks.pop() if len(marks) == 1 else None


def numbers(cells: Sequence[str], mark: str | None, kind: str) -> list[float]:
    """Read a column of counts, shares or times. 1,234 is read by `mark`, or else by what fits."""
    values = []
    for index, cell in enumerate(cells):
        readings = {x for m in mark or ".," if (x := _number(cell, m)) is not None}
        if len(readings) > 1 and kind == "share":
            readings = {min(readings, key=abs)}
        elif len(readings) > 1 and kind == "count":
            readings = {x for x in readings if x.is_integer()}
            if any(_GROUPED.fullmatch(other) and not other.endswith("000") for other in cells):
                readings = {max(readings)}
        if len(readings) > 1:
            raise CellError(index, f"{cell} is ambiguous: give decimal='.' or decimal=','")
        if not readings:
            hint = f" with the decimal mark '{mark}'" if is_number(cell) else ""
            raise CellError(index, f"{cell[:40]!r} is no number{hint}: mend it, or leave it empty")
        values.append(readings.pop())
    return values


@functools.lru_cache(maxsize=100_000)
def _number(cell: str, mark: str) -> float | None:
    text = _SPACERS.sub("", cell.replace("\N{MINUS SIGN}", "-"))
    whole, point, fraction = text.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,]", "", whole)
    text = whole + "." * len(point) + fraction
    plain = "." not in whole and _PLAIN.fullmatch(text)
    return float(text) if plain and abs(float(text)) < 1e300 else None


def is_time(cell: str) -> bool:
    return is_number(cell) or any(_date(cell, dayfirst) for dayfirst in (True, False))


def are_dates(cells: Sequence[str]) -> bool:
    return all(map(_COMPACT.fullmatch, cells)) or not all(map(is_number, cells))


def dates(cells: Sequence[str], dayfirst: bool | None) -> list[dt.datetime]:
    """Read a column of dates. One that can be read one way only shows how to read the others."""
    if dayfirst is None:
        both = [(_date(cell, True), _date(cell, False)) for cell in cells]
        shown = [bool(first) for first, second in both if bool(first) != bool(second)]
        doubtful = [
            n for n, (first, second) in enumerate(both) if first and second and first != second
        ]
        if doubtful and not shown:
            raise CellError(
                doubtful[0],
                f"in {cells[doubtful[0]]} the day or the month may come first: "
                "give dayfirst=True or dayfirst=False",
            )
        dayfirst = shown[0] if shown else False
    found = []
    for index, cell in enumerate(cells):
        if not (date := _date(cell, dayfirst)):
            order = f" with the {'day' if dayfirst else 'month'} first" * bool(
                _DAY_AND_MONTH.match(cell)
            )
            raise CellError(index, f"{cell[:40]!r} is no date{order}: write it as 2024-03-31")
        found.append(date)
    return found


@functools.lru_cache(maxsize=100_000)
def _date(cell: str, dayfirst: bool) -> dt.datetime | None:
    try:
        if week := _WEEK.fullmatch(cell):
            return dt.datetime.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
        if quarter := _QUARTER.fullmatch(cell):
            return dt.datetime(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
        if parts := _DAY_AND_MONTH.match(cell):  # dateutil would swap them where that helps
            day, month = (parts[1], parts[3]) if dayfirst else (parts[3], parts[1])
            year = parser.parserinfo().convertyear(int(parts[4]))
            cell = f"{dt.date(year, int(month), int(day))}{parts[5]}"
        elif is_number(cell) and not _COMPACT.fullmatch(cell):
            return None
        elif iso := re.match(r"(\d{4})[./-](\d\d?)[./-](\d\d?)", cell):
            dt.date(*map(int, iso.groups()))
        defaults = (dt.datetime(year, 1, 1) for year in (2000, 2004))
        first, second = (parser.parse(cell, default=x, tzinfos=_offset) for x in defaults)
    except (ValueError, OverflowError):
        return None
    if first != second:  # it names no year
        return None
    return first.astimezone(dt.UTC).replace(tzinfo=None) if first.tzinfo else first


def _offset(name: str | None, offset: int | None) -> int:
    """A zone that is only named counts as UTC, whatever this machine's is."""
    return offset or 0
