"""The column of times: numbers, durations, or dates in the one format that fits all its cells."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from nvmwf.core.support.arrays import Bools
from nvmwf.fitting.reading.grid import Column, is_number, joined

NUMBER, DURATIONS = "number", "durations"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_WEEKDAYS = "mon tue wed thu fri sat sun"
_FULL = "january february march april june july august september sept october november december"
_MONTH = f"{_FULL} {_MONTHS}".replace(" ", "|")
_WEEKDAY = "(?:mon|tues|wednes|thurs|fri|satur|sun)day|tues|thurs?|" + _WEEKDAYS.replace(" ", "|")
_FILLER = re.compile(rf"\(?\b({_WEEKDAY})\b\.?\)?|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|the|on)\b|,")
# Patterns for a date as `_in_fields` spells it: b marks a month's name, and q a quarter's month.
_WEEKS = ("%G w %V %u", "%G w %V", "w %V %G")
_EVIDENT = ("%Y %m %d", "%Y b %m %d", "%d b %m %Y", "b %m %d %Y", *_WEEKS)
_NAMED = (*_EVIDENT, "%d b %m %y", "b %m %d %y")
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "day/month/year", "month/day/year", "year/month/day"
_FORMATS = {
    "dates": _EVIDENT,
    _DAY_FIRST: (*_NAMED, "%d %m %Y", "%d %m %y"),
    _MONTH_FIRST: (*_NAMED, "%m %d %Y", "%m %d %y"),
    _YEAR_FIRST: (*_EVIDENT, "%y %m %d", "%y b %m %d"),
    "months": ("b %m %Y", "%Y b %m", "%Y %m", "%m %Y", "b %m %y", "%y b %m", "%m %y"),
    "quarters": ("%Y q %m", "q %m %Y"),
}
_TO, _ISO = r" ?(?:[-–—−]|to) ?", r"\d{4}-\d\d-\d\d"
_RANGES = (  # each with how to spell its first and its last day in full
    (rf"(\d\d?)\.?{_TO}(\d\d?)(\.? ?[a-z]+\.? \d+|\.\d\d?\.\d{{4}})", r"\1\3", r"\2\3"),
    (rf"(\d\d? [a-z]+)\.?{_TO}(\d\d? [a-z]+)(\.? \d+)", r"\1\3", r"\2\3"),
    (rf"([a-z]+\.? )(\d\d?){_TO}(\d\d?)( \d{{4}})", r"\1\2\4", r"\1\3\4"),
    (rf"([a-z]+\.? \d\d?){_TO}([a-z]+\.? \d\d?)( \d{{4}})", r"\1\3", r"\2\3"),
    (rf"(.{{4,}}\d{{4}}|{_ISO})(?:{_TO}|/)(.{{4,}}\d{{4}}|{_ISO})", r"\1", r"\2"),
)
_CLOCK = re.compile(
    r"(?:(?<=\d)[t_]|\bat |(?<![\d:.]))(?P<digits>\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?!\d)"
    r"|\d\d?(?= ?[ap]\.?m\b)|(?<=\dt)(?:\d\d){1,3}(?:\.\d+)?|^\d\d(?:\d\d\d\d)?(?=z?$))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    rf"(?: ?(?!(?:{_MONTH}|{_WEEKDAY}|on)\b)(?P<zone>[a-z]{{1,5}})(?![a-z]))?"
    r"(?: ?(?P<sign>[-+−])(?P<hours>0?\d|1[0-4]):?(?P<minutes>\d\d)?(?![\d./-]))?"
    r"(?: \(?[a-z]{3,4}\)?$(?(sign)|(?!)))?",  # a name after an offset adds nothing
    re.ASCII,
)
_DURATION = r"(-?\d{1,5} days \+?|-)?\d{1,6}:[0-5]\d:[0-5]\d([.,]\d+)?"
_Y, _M, _D = r"(19|20)\d\d", r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_LOOK_ALIKES = {  # Numbers that may be dates. A spreadsheet drops the zeros at either end.
    "%m.%Y": r"(0?[1-9]|1[0-2])\.(19|20)\d\d?",
    "%Y.%m": rf"{_Y}\.({_M}|1)",
    "%Y%m": _Y + _M,
    "%G%V": rf"{_Y}(0[1-9]|[1-4]\d|5[0-3])",
    "%y%m%d": rf"\d\d{_M}{_D}",
    "%d%m%Y": rf"({_D}|[1-9]){_M}{_Y}",
    "%m%d%Y": rf"({_M}|[1-9]){_D}{_Y}",
    **{"%Y%m%d%H%M%S"[: 8 + 2 * n]: rf"{_Y}{_M}{_D}[0-2]\d([0-5]\d){{{n}}}" for n in range(3)},
}
_WEEK_53 = re.compile(r"(?<!\d)(\d{4})?53(?!\d)").search
_ROUND = 2**13 * 3**2 * 5**4  # its divisors, such as 50, 1024 and 2000, are the usual denominators
_DAY, _NO_DATE = np.timedelta64(1, "D"), np.datetime64("NaT", "us")


class TimeColumn:
    """The times of all rows. Cells that are split over several columns are joined by spaces."""

    def __init__(self, parts: Sequence[Column], time_format: str | None) -> None:
        self.column = column = joined(*parts)
        self._pattern, self._numeric = time_format, column.each(is_number)
        self._readings: dict[str, Any] = {}  # each row's date by each format; NaT where it fails
        may_be_dates = ~self._numeric
        may_be_dates[self._numeric] = column.take(self._numeric).matches(_Y + _M + _D)
        if time_format is None and may_be_dates.any():
            self._try_each_format(may_be_dates)
        elif time_format and time_format != NUMBER:
            self._readings[time_format] = _dates(column.cells, time_format)[column.codes]
        self._dated = np.any([~np.isnat(x) for x in self._readings.values()], axis=0)
        self._durations = other = ~self._numeric & ~self._dated & (time_format is None)
        other[other] = column.take(other).matches(_DURATION)
        self.timed: Bools = self._numeric | self._dated | self._durations

    def _try_each_format(self, rows: Bools) -> None:
        """In a long file both days and clocks repeat. So first cut after a day in digits."""
        column, cells = self.column, np.array(self.column.cells, object)
        cells[column.codes[~rows]] = ""
        parts = pc.extract_regex(cells, r"^(?:(?P<head>\d+[-./]\d+[-./]\d+)[ T])?(?P<tail>.*)$")
        head, tail = (column.holding(parts.field(name)) for name in ("head", "tail"))
        rests, seconds, zones = zip(*(_clock(cell.lower()) for cell in tail.cells), strict=True)
        self._clocks = np.round(1e6 * np.array(seconds)).astype("m8[us]")[tail.codes]
        self._zones, self._days = tail.holding(zones), joined(head, tail.holding(rests))
        *ends, weekdays = zip(*map(_ends_and_weekday, self._days.cells), strict=True)
        texts, named = [*ends[0], *ends[1]], np.array(weekdays)
        # Only patterns with the right words and as many numbers need to be tried.
        shapes, none = {re.sub(r"\d+", "%", text) for text in texts}, np.full(len(texts), _NO_DATE)
        tried = {x for each in _FORMATS.values() for x in each if re.sub("%.", "%", x) in shapes}
        fields = {pattern: _dates(texts, pattern) for pattern in tried}
        for form, patterns in _FORMATS.items():
            first, last = np.fmin.reduce([fields.get(x, none) for x in patterns]).reshape(2, -1)
            if (is_new_year := first - last > 200 * _DAY).any():  # as in 28 Dec - 3 Jan 2021
                first[is_new_year] = pd.DatetimeIndex(first[is_new_year]) - pd.DateOffset(years=1)
            weekday = pd.DatetimeIndex(first).day_of_week
            is_right = (first <= last) & ((named < 0) | (named == weekday))
            middle = np.where(is_right, first + (last - first) / 2, _NO_DATE)
            self._readings[form] = middle[self._days.codes]

    def read(self, rows: Bools, dayfirst: bool | None) -> tuple[NDArray[Any] | None, str]:
        """Return the dates or the days of these `rows`, or None for numbers; and the format."""
        column, form = self.column.take(rows), self._pattern
        if form == NUMBER:
            return None, NUMBER
        if form:
            problem = f"'{{}}' does not fit time_format {form}: mend one of the two"
            column.refuse(np.isnat(dates := self._readings[form][rows]), problem)
        elif self._durations[rows].mean() > 0.5:  # the majority, so that the odd cell is named
            column.refuse(~self._durations[rows], "'{}' is no duration: write it as 26:30:00")
            lengths = pd.to_timedelta([cell.replace(",", ".") for cell in column.cells])
            days = lengths.to_numpy()[column.codes] / _DAY
            wraps = (np.diff(days, prepend=days[0]) < -0.5) & (days // 1 == 0).all()
            column.refuse(wraps, "{} may be a time of the next day: add the dates")
            return days, DURATIONS
        elif (self._numeric & ~self._dated)[rows].mean() > 0.5:
            for pattern, spelling in _LOOK_ALIKES.items():
                advice = f"give time_format='{pattern}' or time_format='{NUMBER}'"
                are_all = all(re.fullmatch(spelling, cell) for cell in column.cells)
                column.refuse(are_all, f"{{}} may be a date or a number: {advice}")
            serial = "[1-6]" if re.search("(?i)date|datum", column.name) else "(3(?=[3-9])|4)"
            problem = "{} may be a spreadsheet's date: format it so, or give time_format='number'"
            column.refuse(column.matches(serial + r"\d{4}([.,]\d+)?").all(), problem)
            return None, NUMBER
        else:
            form, zones = self._only_format(column, rows, dayfirst), self._zones.take(rows)
            if len(names := {*zones.cells} - {""}) > 1 and names - {"z", "utc", "gmt"}:
                column.refuse(zones.each(bool), "the zone of {} is unknown: write it as +01:00")
            dates = self._readings[form][rows] + self._clocks[rows]
        # Years of two digits are clear if no gap among them is half as wide as that around them.
        if 2 * np.diff(np.sort(dates), prepend=dates.min()).max() + np.ptp(dates) > 36500 * _DAY:
            is_short = ~column.matches(r".*\d{4}.*") | ("%y" in form)
            column.refuse(is_short, "the century of {} is unclear: write the years in full")
        return dates, form

    def _only_format(self, column: Column, rows: Bools, dayfirst: bool | None) -> str:
        """Accept a format only if all others that fit give the same dates."""
        barred = () if dayfirst is None else (_YEAR_FIRST, _MONTH_FIRST if dayfirst else _DAY_FIRST)
        found = {form: x[rows] for form, x in self._readings.items() if form not in barred}
        nearest = min(found, key=lambda form: np.isnat(found[form]).sum())
        remedy = "write it as 2024-03-31, give time_format, or list it under missing"
        like = {_DAY_FIRST: "with the day first", _MONTH_FIRST: "with the month first"}.get(nearest)
        problem = f"'{{}}' is no date {like or 'like the others'}, or has another weekday: {remedy}"
        column.refuse(np.isnat(found[nearest]), problem)
        fitting = [form for form in found if not np.isnat(found[form]).any()]
        # Nearly any dd/mm/yy could be yy/mm/dd, which is rare: it has to give a shorter series.
        if min(fitting, key=lambda form: np.ptp(found[form])) != _YEAR_FIRST:
            fitting = [form for form in fitting if form != _YEAR_FIRST]
        problem = "the day or the month may come first: give dayfirst=True or dayfirst=False"
        if _YEAR_FIRST in fitting:
            problem = "the year may come first or last: give dayfirst, or time_format"
        # The rows that are not used may still show the order.
        unread = np.isnat([self._readings[form] for form in fitting])
        fitting = np.compress((unread == unread.all(0)).all(1), fitting).tolist() or fitting
        column.refuse(np.ptp([found[x] for x in fitting], axis=0) > 0 * _DAY, f"in {{}} {problem}")
        if (form := fitting[0]) == "months":
            _check_months(column, self._days.take(rows).cells)
        # A spreadsheet that expects the other order converts just the days up to the 12th.
        day = pd.DatetimeIndex(self._readings[form]).day.to_numpy()
        left = (day > 0) & np.isnat(self._readings["dates"])
        left[left] = self._days.take(left).matches(r"\d+([-./]) ?\d+\1.*")
        if left.any() and np.array_equal(left, day > 12):
            problem = f"{{}} is a date while {self.column.take(left).cells[0]} was left as text"
            cause = "a spreadsheet has swapped its day and month: import that column as text"
            self.column.refuse(rows & ~left, f"{problem}, so {cause}")
        return str(form)


def _dates(texts: Sequence[str], pattern: str) -> NDArray[np.datetime64]:
    """Read by a pattern of `strptime`. A year of two digits lies between 1950 and 2049."""
    if not re.search("%[YyG]", pattern):
        remedy = "list a column of years under time too, or write plain numbers"
        raise ValueError(f"time_format {pattern} has no year: {remedy}")
    if re.search("%[VUW]", pattern) and not re.search("%[uwaA]", pattern):
        texts, pattern = [f"{text} 1" for text in texts], f"{pattern} %u"  # a week's Monday
    try:  # pandas would take the words "now" and "today" for dates
        found: Any = pd.to_datetime([*map(str.upper, texts)], "coerce", utc=True, format=pattern)
    except (ValueError, re.error) as error:
        raise ValueError(f"time_format {pattern} is no pattern of strptime: {error}") from None
    if "%V" in pattern:  # pandas 2 takes week 53 of a year with 52 for the next year's first
        found = found.where((found.strftime("%V") != "01") | [not _WEEK_53(x) for x in texts])
    if "%y" in pattern:
        found = found.where(found.year < 2050, found - pd.DateOffset(years=100))
    return np.asarray(found.tz_localize(None), "M8[us]")


def _ends_and_weekday(text: str) -> tuple[str, str, int]:
    """Return the first and the last day of a range, or twice a single one; and any weekday."""
    named = "".join(_FILLER.findall(text[:80]))[:3]  # no date is longer
    first = last = " ".join(_FILLER.sub(" ", text[:80]).split()).strip(". ")
    for pattern, *ends in _RANGES:
        if found := re.fullmatch(pattern, last):
            first, last = map(found.expand, ends)
            break
    return _in_fields(first), _in_fields(last), _WEEKDAYS.index(named) // 4 if named else -1


def _in_fields(day: str) -> str:
    """Put single spaces between the fields of a day, and numbers for the names of months."""
    if re.search(r"[a-z]\.? \d\d?-\d\d$", day):  # March 10-12 has no year
        return ""
    day = re.sub(r"^(\d{4})(\d\d)(\d\d)$|(?<=w\d\d)(?=\d$)", r"\1 \2 \3", day).replace("week", "w")
    day = re.sub(r"q([1-4])(?!\d)", lambda found: f"q {3 * int(found[1]) - 2}", day)
    month = rf"(?<![a-z])({_MONTH})(?![a-z])"
    day = re.sub(month, lambda found: f" b {_MONTHS.index(found[1][:3]) // 4 + 1} ", day)
    return " ".join(re.findall(r"\d+|[^-./ '\d]+", day))


def _check_months(column: Column, days: list[str]) -> None:
    """Refuse what is spelt like a month and a year, but may well be something else."""
    name, years = column.name.lower(), {max(map(int, re.findall(r"\d+", x))) for x in days}
    problem = "{} may end in a day or in a year: give time_format, such as '%b-%y'"
    column.refuse(max(years) <= 31, problem)
    are_round = not re.search("month|dat", name) and not any(_ROUND % (x or 1) for x in years)
    if are_round or any(99 < year < 1500 or year >= 2200 for year in years):
        advice = "write a fraction as a decimal, or give time_format, such as '%m/%Y'"
        are_fractions = column.matches(r"[1-9]\d*/[1-9]\d*").all()
        column.refuse(are_fractions, f"{{}} may be a fraction or a month: {advice}")
    digits = r"[-./ \d]+" if re.search("week|quarter|day", name) else r"[-./\d]* [-./ \d]*"
    advice = "give time_format, such as '%Y %m' or, for ISO weeks, '%G %V'"
    doubtful = column.matches(digits) & ("month" not in name)
    column.refuse(doubtful, f"{{}} may not be a year and a month: {advice}")


def _clock(text: str) -> tuple[str, float, str]:
    """Return a text without its time of day, the seconds less any offset, and the zone's name."""
    if not (found := _CLOCK.search(text)):
        return text, 0.0, ""
    parts = re.findall(r"(\d\d?)[:h]?(\d\d)?:?([\d.,]+)?", found["digits"])[0]
    hour, minute, second = (float(part.replace(",", ".") or 0) for part in parts)
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    if minute >= 60 or second >= 61 or (seconds := 3600 * hour + 60 * minute + second) > 86400:
        return text, 0.0, ""  # an impossible clock stays in the text
    offset = 3600 * int(found["hours"] or 0) + 60 * int(found["minutes"] or 0)
    rest = f"{text[: found.start()]} {text[found.end() :]}"
    zone = "" if found["sign"] else found["zone"] or ""
    return rest, seconds - offset if found["sign"] == "+" else seconds + offset, zone
