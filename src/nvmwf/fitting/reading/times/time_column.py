"""The column of times: numbers, or dates and durations that become days."""

import re
from collections.abc import Sequence

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.reading.column import Column, Mask, joined
from nvmwf.fitting.reading.numbers import are_numbers
from nvmwf.fitting.reading.times.formats import DAY, DateColumn, Dated
from nvmwf.fitting.reading.times.pattern import PatternColumn

NUMBER, DURATIONS = "number", "durations"

# Hours:minutes:seconds, as a workbook's durations are written.
DURATION = re.compile(r"(-?)(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?|60\.0+)", re.ASCII)
_YEAR, _MONTH, _DAY = r"(19|20)\d\d", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_COMPACT_DATE = re.compile(_YEAR + _MONTH + _DAY)
_SERIAL = re.compile(r"[1-6]\d{4}([.,]\d+)?")  # days since 1900, from 1927 to 2091
_RECENT_SERIAL = re.compile(r"(3[3-9]|4\d)\d{3}")  # whole days from 1990 to 2036
# Numbers that may be dates, by the pattern that would read them so. A spreadsheet drops the
# zeros at either end.
_LOOK_ALIKES = {
    "%m.%Y": r"(0?[1-9]|1[0-2])\.(19|20)\d\d?",
    "%Y.%m": rf"{_YEAR}\.({_MONTH}|1)",
    "%Y%m": _YEAR + _MONTH,
    "%G%V": rf"{_YEAR}(0[1-9]|[1-4]\d|5[0-3])",
    "%y%m%d": rf"\d\d{_MONTH}{_DAY}",
    "%d%m%Y": rf"({_DAY}|[1-9]){_MONTH}{_YEAR}",
    "%m%d%Y": rf"({_MONTH}|[1-9]){_DAY}{_YEAR}",
    "%Y%m%d%H": rf"{_YEAR}{_MONTH}{_DAY}[0-2]\d",
    "%Y%m%d%H%M": rf"{_YEAR}{_MONTH}{_DAY}[0-2]\d[0-5]\d",
    "%Y%m%d%H%M%S": rf"{_YEAR}{_MONTH}{_DAY}[0-2]\d[0-5]\d[0-5]\d",
}


class TimeColumn:
    """The times of all rows. Cells that are split over several columns are joined by spaces."""

    def __init__(self, parts: Sequence[Column], time_format: str | None) -> None:
        self.column, self._format = joined(parts), time_format
        self._numeric = are_numbers(self.column)
        self._dates: DateColumn | PatternColumn | None = None
        if time_format is None:
            plain_numbers = self._numeric.copy()
            plain_numbers[self._numeric] = ~self.column.take(self._numeric).matches(_COMPACT_DATE)
            self._dates = DateColumn(self.column, plain_numbers)
        elif time_format != NUMBER:
            self._dates = PatternColumn(self.column, time_format)
        self._dated = self._dates.looks_dated() if self._dates else np.zeros_like(self._numeric)
        self._durations = ~self._numeric & ~self._dated & (time_format is None)
        self._durations[self._durations] = self.column.take(self._durations).matches(DURATION)

    @property
    def may_be_serial(self) -> bool:
        """Tell whether the numbers may be what a spreadsheet keeps in the place of dates."""
        named = re.search("date|datum", self.column.name, re.IGNORECASE)
        cells = self.column.take(self._numeric).cells
        if self._format is not None or not cells:
            return False
        if named:
            return any(map(_SERIAL.fullmatch, cells))
        return all(map(_RECENT_SERIAL.fullmatch, cells))

    def readable(self) -> Mask:
        """Tell which rows have something like a time."""
        return np.asarray(self._numeric | self._dated | self._durations)

    def are_durations(self, rows: Mask) -> bool:
        return bool(self._durations[rows].mean() > 0.5)

    def dated(self, rows: Mask, dayfirst: bool | None) -> Dated | None:
        """Return the dates of these `rows`, or None if they are numbers."""
        if self._dates is None:
            return None
        # The majority decides, so that a refusal names the odd cell.
        if self._format is None and (self._numeric & ~self._dated)[rows].mean() > 0.5:
            _refuse_look_alikes(self.column.take(rows))
            return None
        return self._dates.read(rows, dayfirst)


def _refuse_look_alikes(column: Column) -> None:
    for pattern, spelling in _LOOK_ALIKES.items():
        if all(re.fullmatch(spelling, cell) for cell in column.cells):
            advice = f"give time_format='{pattern}' or time_format='{NUMBER}'"
            column.fail(0, f"{{}} may be a date or a number: {advice}")


def days_of_durations(column: Column) -> Floats:
    column.refuse(~column.matches(DURATION), "'{}' is no duration: write it as 26:30:00")
    days = column.each(_seconds, float) / DAY
    if 0 <= days.min() < days[0] and days.max() < 1:
        past_midnight = np.diff(days, prepend=days[0]) < -0.5
        column.refuse(past_midnight, "{} may be a time of the next day: add the dates")
    return np.asarray(days)


def _seconds(cell: str) -> float:
    sign, hours, minutes, seconds = DURATION.findall(cell)[0]
    length = 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    return -length if sign else length
