"""Turn the columns of the rows that are kept into times, counts, sizes and values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.reading import numbers, shares
from nvmwf.fitting.reading.column import Column, Mask
from nvmwf.fitting.reading.files.table import Table
from nvmwf.fitting.reading.times.time_column import DURATIONS, NUMBER, TimeColumn, days_of_durations

_LARGEST_COUNT = 2**53  # beyond it a float skips whole numbers
_COUNTED_BACKWARDS = re.compile(
    r"(?<![a-z])((cal|k?y(ea)?r?s?)?b\.?p|ages?|ago|before|[km]ya|bce?)(?![a-z])", re.IGNORECASE
)
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])")  # as in yearsAgo


@dataclass
class ValueReader:
    """Reads the rows that are `kept`, and notes what it decides."""

    table: Table
    time: TimeColumn
    kept: Mask
    values: list[str]  # the columns of counts, shares and sizes
    decimal: str | None
    decided: dict[Any, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def column(self, name: str) -> Column:
        return self.table.columns[name].take(self.kept)

    def heading(self, column: Column) -> str:
        """Return the name of a whole `column`, and the unit that a row under it may give."""
        above = column.codes[: np.argmax(self.time.readable())]
        return " ".join([column.name, *filter(numbers.is_name, (column.cells[n] for n in above))])

    def times(self, dayfirst: bool | None, ago: bool | None) -> Floats:
        """With `ago`, the column counts backwards, and t counts on from its oldest row."""
        times, name = self._as_written(dayfirst), self.time.column.name
        is_dated = "origin" in self.decided
        if ago and is_dated:
            raise ValueError(
                f"ago is for times before the present, but {name} has dates: remove it"
            )
        if ago:
            self.decided["oldest"] = float(times.max())
            return np.asarray(times.max() - times)
        said = self.heading(self.time.column)
        if name.startswith("#"):  # a position, whose header may not have been found
            said += f" {self.table.title}"
        if ago is None and not is_dated and _COUNTED_BACKWARDS.search(_NEW_WORD.sub(" ", said)):
            self.warnings.append(
                f"{name} may count backwards, but t is taken to rise with it: "
                "give ago=True if it does, or else ago=False"
            )
        return times

    def _as_written(self, dayfirst: bool | None) -> Floats:
        if self.time.are_durations(self.kept):
            self.decided["time_format"] = DURATIONS
            return days_of_durations(self.time.column.take(self.kept))
        if dated := self.time.dated(self.kept, dayfirst):
            days, origin = dated.since_first()
            self.decided |= {"origin": origin, "time_format": dated.form}
            return days
        self.decided["time_format"] = NUMBER
        if self.time.may_be_serial:
            self.warnings.append(
                f"{self.time.column.name} holds numbers and no dates, so t is those numbers: "
                "give time_format='number' if that is meant"
            )
        usual = "." if self.table.delimiter == "," else None
        return self._numbers(self.time.column, usual)

    def counts(self, name: str) -> Ints:
        values = self._amounts(name, numbers.mark_of_counts(self.column(name)), are_whole=True)
        problem = "{} is no whole count: for a share, use share="
        self.column(name).refuse(values != np.rint(values), problem)
        return values.astype(np.int64)

    def path(self, name: str, keys: pd.DataFrame) -> Floats:
        """Read a positive value. `keys` has the run and the time of each row."""
        usual = "." if self.table.delimiter == "," else None
        column, values = self.column(name), self._numbers(self.table.columns[name], usual)
        column.refuse(values <= 0, "{} is not above 0: mend it, or list it under missing")
        ordered = keys.assign(y=values).sort_values([*keys.columns])
        steps = ordered.groupby("run")[["t", "y"]].diff() if "run" in keys else ordered.diff()
        unchanged = steps["y"][steps["t"] > 0] == 0
        if problem := checks.rounding_problem(unchanged.to_numpy()):
            column.fail(unchanged.index[unchanged][0], f"{{}} {problem}")
        return values

    def sizes(self, size: Sequence[str]) -> Ints:
        """Return the sum of these columns, or one number for all rows."""
        if size[0] not in self.table.columns:
            constant = checks.whole("size", numbers.number(size[0], "."), 1, _LARGEST_COUNT)
            return np.full(self.kept.sum(), constant)
        values = np.zeros(self.kept.sum())
        for name in size:
            usual = numbers.mark_of_counts(self.column(name))
            # Between commas, 845.833 is as likely to be an effective size as a large one.
            usual = None if usual == self.table.delimiter else usual
            values += self._amounts(name, usual, are_whole=True)
        whole = np.floor(values + 0.5)
        if rounded := int(np.sum(values != whole)):
            self.decided["rounded"] = rounded
            self.warnings.append(f"rounded {rounded} sizes in {' + '.join(size)} to whole numbers")
        return whole.astype(np.int64)

    def counts_of_shares(self, name: str, total: Any, percent: bool | None) -> Ints:
        column = self.column(name)
        values = self._amounts(name, numbers.mark_of_shares(column))
        if percent is None:
            whole_column = self.table.columns[name].take(self.time.readable())
            mark = self.decided.get("decimal", ".")
            heading, in_workbook = self.heading(self.table.columns[name]), not self.table.delimiter
            percent = shares.is_percent(column, whole_column, heading, mark, in_workbook)
            if not percent and shares.PERCENT.search(self.table.title):
                self.warnings.append(
                    f"the lines above the data speak of percent, but {column.name} is taken to "
                    "hold fractions: give percent=False if it does, or else percent=True"
                )
        self.decided["percent"] = bool(percent)
        # The first rounding takes off the float's error, so that a true half goes up.
        counts = np.floor(
            np.round(shares.fractions(column, values, bool(percent)) * total, 7) + 0.5
        )
        return np.asarray(counts, np.int64)

    def _amounts(self, name: str, usual: str | None, are_whole: bool = False) -> Floats:
        column = self.column(name)
        values = self._numbers(self.table.columns[name], usual, are_whole)
        column.refuse(values < 0, "{} is negative: mend it, or list it under missing")
        column.refuse(values >= _LARGEST_COUNT, "{} is too large for a count: mend it")
        return values

    def _numbers(self, whole_column: Column, usual: str | None, are_whole: bool = False) -> Floats:
        """Read the rows kept as numbers.

        The decimal mark is shown by the rows kept, or by all rows, or by the other columns.
        """
        column, timed = whole_column.take(self.kept), self.time.readable()
        if all(cell.isdigit() for cell in column.cells):
            return numbers.read_numbers(column, ".")
        beside = [self.table.columns[name] for name in self.values]
        if self.decided["time_format"] == NUMBER:
            beside.append(self.time.column)
        mark = (
            self.decimal
            or numbers.shown_mark([column])
            or numbers.shown_mark([whole_column.take(timed)])
        )
        if not mark:
            beside = [other.take(self.kept) for other in beside]
            shown = numbers.shown_mark(beside)
            is_doubtful = shown and are_whole and numbers.may_have_thousands(column, shown, beside)
            mark = None if is_doubtful else shown or usual
        if mark:
            self.decided["decimal"] = mark
        return numbers.read_numbers(column, mark)
