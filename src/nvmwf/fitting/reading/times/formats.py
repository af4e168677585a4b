"""Read a column of dates in the one format that fits all its cells."""

import datetime as dt
import functools
import re
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.reading.column import Column, Mask
from nvmwf.fitting.reading.times import dates
from nvmwf.fitting.reading.times.clock import ZONES, split_clocks
from nvmwf.fitting.reading.times.dates import (
    DAY_FIRST,
    EVIDENT_DAYS,
    MONTH_FIRST,
    MONTHS,
    YEAR_FIRST,
)

DAY = 86400  # seconds
_MONTHS = 12
UNCLEAR_CENTURY = "the century of {} is unclear: write the years in full"
_FRACTION = re.compile(r"[1-9]\d*/[1-9]\d*")
_YEARS = range(1500, 2200)  # in which a monthly series may lie
_ROUND = 2**13 * 3**2 * 5**4  # its divisors, such as 50, 1024 and 2000, are the usual denominators
_LIKE = {EVIDENT_DAYS: "", DAY_FIRST: " with the day first", MONTH_FIRST: " with the month first"}


class Dated(NamedTuple):
    """Whole days and seconds are kept apart, so that no fraction of a second is rounded away."""

    days: Floats  # ordinals
    seconds: Floats
    form: str

    def since_first(self) -> tuple[Floats, str]:
        """Return the days since the earliest row, and the date of that row."""
        elapsed = (self.days - self.days.min()) * DAY + self.seconds
        first = int(np.argmin(elapsed))
        since = (self.days - self.days[first]) * DAY + (self.seconds - self.seconds[first])
        offset = dt.timedelta(days=self.days[first] - 1, seconds=self.seconds[first])
        return since / DAY, (dt.datetime.min + offset).isoformat(" ").removesuffix(" 00:00:00")


class DateColumn:
    """A column whose cells are split once, into the text of the day and the clock."""

    def __init__(self, column: Column, skipped: Mask) -> None:
        """The rows that are `skipped` are known to hold no date."""
        self._column = column
        cells = np.array(column.cells, object)
        cells[column.codes[skipped]] = ""
        texts, clocks = split_clocks(cells.tolist())
        days, moments = texts.codes[column.codes], clocks.codes[column.codes]
        self._days = replace(column, cells=texts.values, codes=days)
        self._zones = replace(column, codes=moments).recoded([c.zone for c in clocks.values])
        self._seconds = np.array([clock.seconds for clock in clocks.values])[moments]
        self._parse = functools.cache(dates.parse)

    def looks_dated(self) -> Mask:
        """Tell for each row whether some format allows its spelling."""
        return self._days.each(lambda text: any(self._parse(text, f) for f in dates.FORMATS))

    def read(self, rows: Mask, dayfirst: bool | None) -> Dated:
        """Read these `rows`. The others may only show whether the day comes first."""
        column, days = self._column.take(rows), self._days.take(rows)
        readings = {EVIDENT_DAYS: self._ordinals(days, EVIDENT_DAYS)}
        if np.isnan(readings[EVIDENT_DAYS]).any():
            readings = {form: self._ordinals(days, form) for form in _candidates(dayfirst)}
        fitting = {form: found for form, found in readings.items() if not np.isnan(found).any()}
        if not fitting:
            self._refuse_misfit(column, days, readings)
        form = self._only_format(column, fitting)

        if form in (DAY_FIRST, MONTH_FIRST):
            self._refuse_swapped(rows, form)
        written = [found for text in days.cells if (found := self._parse(text, form))]
        short_years = {year for each in written for year in each.short_years}
        if not dates.centuries(short_years)[1]:
            column.fail(0, UNCLEAR_CENTURY)
        if form == MONTHS:
            _check_months(column, short_years)
        return Dated(fitting[form], self._seconds[rows] - self._offsets(rows), form)

    def _ordinals(self, days: Column, form: str) -> Floats:
        """Return each row's day in the format `form`, or NaN."""
        written = {text: self._parse(text, form) for text in days.cells}
        short_years = (year for each in written.values() if each for year in each.short_years)
        full_years, _ = dates.centuries(short_years)

        def ordinal(text: str) -> float:
            found = written[text]
            return (found and dates.day_number(found, full_years)) or np.nan

        return days.each(ordinal, float)

    def _only_format(self, column: Column, fitting: dict[str, Floats]) -> str:
        """Return the one format among those that fit, or the first if they all agree."""
        # Nearly any dd/mm/yy could be yy/mm/dd, which is rare: it has to give a shorter series.
        usual = {form: found for form, found in fitting.items() if form != YEAR_FIRST}
        if usual and min(map(np.ptp, usual.values())) == min(map(np.ptp, fitting.values())):
            fitting = usual
        first, *rivals = fitting
        differs = np.any([fitting[rival] != fitting[first] for rival in rivals], axis=0)
        if not np.any(differs):
            return first

        failures = {form: np.isnan(self._ordinals(self._days, form)) for form in fitting}
        read_by_none = np.all([*failures.values()], axis=0)
        whole = [form for form in fitting if (failures[form] == read_by_none).all()]
        if len(whole) == 1:
            return whole[0]
        if YEAR_FIRST in fitting:
            problem = "in {} the year may come first or last: give dayfirst, or time_format"
        else:
            problem = (
                "in {} the day or the month may come first: give dayfirst=True or dayfirst=False"
            )
        column.fail(int(np.argmax(differs)), problem)

    def _refuse_swapped(self, rows: Mask, form: str) -> None:
        """Refuse a column that a spreadsheet has opened with the other order of day and month.

        That turns each cell whose day could be a month into a date, and leaves the rest as text.
        """
        written = [self._parse(text, form) for text in self._days.cells]
        fields = [each.days[0] if each and len(each.days) == 1 else {} for each in written]
        days = np.array([int(each.get("day", 0)) for each in fields])[self._days.codes]
        evident = self._days.each(lambda text: self._parse(text, EVIDENT_DAYS) is not None)
        is_named = np.array([each.get("month", "").isalpha() for each in fields])
        converted = (days > 0) & (evident | is_named[self._days.codes])
        left = (days > 0) & ~converted
        if left.any() and (days[left] > _MONTHS).all() and (days[converted] <= _MONTHS).all():
            other = self._column.cells[self._column.codes[left.argmax()]]
            self._column.refuse(
                converted & rows,
                f"{{}} is a date while {other} was left as text, so a spreadsheet has probably "
                "swapped its day and month: import the original again, with that column as text",
            )

    def _refuse_misfit(self, column: Column, days: Column, readings: dict[str, Floats]) -> NoReturn:
        """Name the first cell that fails in the format which comes nearest."""

        def misses(form: str) -> tuple[int, int]:
            misspelt = sum(not self._parse(text, form) for text in days.cells)
            return np.isnan(readings[form]).sum(), misspelt

        form = min(readings, key=misses)
        row = int(np.argmax(np.isnan(readings[form])))
        like = _LIKE.get(form, f" like the others ({form})")
        written = self._parse(days.cells[days.codes[row]], form)
        if written and written.weekday is not None:
            like += " on that weekday"
        remedy = "write it as 2024-03-31, give time_format, or list it under missing"
        column.fail(row, f"'{{}}' is no date{like}: {remedy}")

    def _offsets(self, rows: Mask) -> Floats:
        """Return the seconds by which each row's named zone is ahead. One name alone is ignored."""
        zones = self._zones.take(rows)
        if len(set(zones.cells) - {""}) <= 1:
            return np.zeros(len(zones.codes))
        unknown = zones.each(lambda name: name not in ZONES)
        self._column.take(rows).refuse(unknown, "the zone of {} is unknown: write it as +01:00")
        return zones.each(lambda name: 3600 * ZONES[name], float)


def _candidates(dayfirst: bool | None) -> list[str]:
    excluded = {None: (), True: (MONTH_FIRST, YEAR_FIRST), False: (DAY_FIRST, YEAR_FIRST)}
    return [form for form in dates.FORMATS if form not in excluded[dayfirst]]


def _check_months(column: Column, short_years: set[int]) -> None:
    """Refuse what is spelt like a month and a year, but may well be something else."""
    if short_years and max(short_years) <= 31:
        column.fail(0, "{} may end in a day or in a year: give time_format, such as '%b-%y'")
    name = column.name.lower()
    if all(map(_FRACTION.fullmatch, column.cells)):
        years = {max(map(int, cell.split("/"))) for cell in column.cells}
        are_round = not any(_ROUND % year for year in years) and not re.search("month|dat", name)
        if are_round or not (short_years or years <= set(_YEARS)):
            advice = "write a fraction as a decimal, or give time_format, such as '%m/%Y'"
            column.fail(0, f"{{}} may be a fraction or a month: {advice}")
    in_digits = column.each(lambda cell: re.fullmatch(r"[-./ \d]+", cell) is not None)
    spaced = column.each(lambda cell: " " in cell)
    if "month" not in name:
        doubtful = in_digits & (spaced | bool(re.search("week|quarter|day", name)))
        advice = "give time_format, such as '%Y %m' or, for ISO weeks, '%G %V'"
        column.refuse(doubtful, f"{{}} may not be a year and a month: {advice}")
