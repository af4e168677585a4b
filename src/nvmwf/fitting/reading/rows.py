"""Sort the lines under the header into data, lines that are left out, and mistakes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nvmwf.core.support.arrays import Ints
from nvmwf.fitting.reading.column import Column, Mask, folded
from nvmwf.fitting.reading.files.lines import SPACES
from nvmwf.fitting.reading.files.merged import first_lines
from nvmwf.fitting.reading.files.table import UNCALCULATED, Table
from nvmwf.fitting.reading.numbers import NUMBER_LIKE, are_numbers
from nvmwf.fitting.reading.times.time_column import TimeColumn

_USUALLY_MISSING = re.compile(
    r"|na|n/a|n\.a\.?|-?nan|null|none|#n/a|[-–—]{1,3}|[.?:]|\.\.\.?", re.IGNORECASE
)
_ALL_WHOLE = 2**53  # beyond it every float is a whole number
_SAVED_AS_FLOAT = re.compile(r"\d\.\d+e\+0\d")  # as NumPy writes a whole number
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sums?|means?|averages?|avg|median|all|overall|notes?|sources?)\b",
    re.IGNORECASE,
)


def complete(
    table: Table,
    times: TimeColumn,
    parts: Sequence[str],
    values: Sequence[str],
    run: str | None,
    where: Mapping[str, object],
    missing: Sequence[object],
) -> tuple[Mask, Ints]:
    """Return the rows of data, and the lines of those that `where` selects but are no data.

    `parts` are the columns of the time, and `values` the other columns of numbers.
    """
    _refuse_uncalculated(table, times)
    chosen = _selected(table, where)
    remarks = _remarks(times.column, times.readable(), [table.columns[name] for name in values])
    empty = {
        name: table.columns[name].matches(_USUALLY_MISSING) | _holding(table.columns[name], missing)
        for name in (*parts, *values)
    }
    if run is not None:  # NA can be a replicate's name
        empty[str(run)] = _holding(table.columns[str(run)], ["", *missing])
    lacking = remarks | np.any([*empty.values()], axis=0)

    kept, source, lines = chosen & ~lacking, times.column.source, times.column.lines
    _refuse_ragged(table, kept, chosen & ~remarks, times.column)
    if not kept.any():
        for name in (name for name, rows in empty.items() if rows[chosen].all()):
            raise ValueError(f"{source}: {name} has no value in any row: choose another column")
        columns = ", ".join([*parts, *values])
        raise ValueError(f"{source}: no row has a time and values in {columns}: check time_format")
    return kept, lines[chosen & lacking]


def copies(table: Table, kept: Mask, measured: Sequence[str], run: str | None) -> Mask:
    """Mark the rows whose `measured` cells are all merged with those of an earlier row."""
    found = np.zeros_like(kept)
    if table.merges:
        begins = [first_lines(table.lines, table.merges, table.places[name]) for name in measured]
        runs = 0 if run is None else table.columns[str(run)].codes
        samples = pd.DataFrame({"line": np.max(begins, axis=0), "run": runs})
        found[kept] = samples[kept].duplicated()
    return found


def _refuse_uncalculated(table: Table, times: TimeColumn) -> None:
    """A formula does no harm in a row without a time, such as a total."""
    problem = "has a formula that was never calculated: open the file in a spreadsheet, and save it"
    for column in table.columns.values():
        if UNCALCULATED in column.cells:
            timed = times.readable() | times.column.each(lambda cell: UNCALCULATED in cell)
            column.refuse(timed & column.each(UNCALCULATED.__eq__), problem)


def _refuse_ragged(table: Table, kept: Mask, timed: Mask, time: Column) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    surplus, short = np.isin(table.lines, table.surplus), np.isin(table.lines, table.short)
    wrong, problem = kept & surplus, "more cells than the header: quote its commas"
    if table.delimiter == SPACES:
        wrong = (timed & surplus) | (kept & short)
        problem = "more or fewer cells than the others: write nan for no value, and quote spaces"
    elif table.delimiter == "\t":
        problem = "more cells than the header: give each column a name"
    if wrong.any():
        raise ValueError(f"{time.source}:{time.lines[wrong.argmax()]}: has {problem}")


def labels(column: Column) -> NDArray[Any]:
    """Return the names of replicates, with one spelling for each whatever its letter case."""
    column.check_encoding()
    if all(re.fullmatch(r"0|[1-9]\d{0,15}", cell) for cell in column.cells):
        return column.each(int, np.int64)
    if all(_SAVED_AS_FLOAT.fullmatch(cell) and float(cell).is_integer() for cell in column.cells):
        return column.each(float, np.int64)
    spelling = {cell.casefold(): cell for cell in sorted(column.cells, reverse=True)}
    return column.each(lambda cell: spelling[cell.casefold()], object)


def _holding(column: Column, values: Iterable[object]) -> Mask:
    """Tell which rows hold one of `values`, as a number or as text in any letter case."""
    keys = {_key(str(value)) for value in values}
    if not keys:
        return np.zeros(len(column.codes), bool)
    # A number may have been held in single precision, where 99.9 is 99.900002.
    inexact = [x for x in keys if isinstance(x, float) and (x % 1 or abs(x) > _ALL_WHOLE)]
    with np.errstate(over="ignore"):
        keys |= set(np.array(inexact).astype(np.float32).tolist()) - {0.0}
    return column.each(lambda cell: _key(cell) in keys)


def _selected(table: Table, where: Mapping[str, object]) -> Mask:
    """Return the rows that have the wanted values in all the columns of `where`."""
    rows = np.ones(table.lines.size, bool)
    for name, wanted in where.items():
        column = table.columns[str(name)]
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        if not all(str(value).isascii() for value in values):
            column.take(rows).check_encoding()
        matching = rows & _holding(column, values)
        if not matching.any():
            known = ", ".join(sorted(set(column.take(rows).cells)))[:200]
            problem = f"no row has {name} = {wanted}: use one of {known}"
            raise ValueError(f"{column.source}: where: {problem}")
        rows = matching
    return rows


def _remarks(time: Column, timed: Mask, values: Sequence[Column]) -> Mask:
    """Tell which rows are totals, notes, units or repeated headers, and so have no time.

    Any other row without a readable time may be data with a slip, and will be refused.
    """
    if timed.all():
        return ~timed
    has_number = np.any([are_numbers(column) for column in values], axis=0)
    has_number |= np.all([each.matches(NUMBER_LIKE) for each in (time, values[0])], axis=0)
    is_summary = time.each(lambda cell: bool(_SUMMARY.match(cell)))
    in_words = time.each(lambda cell: not re.search(r"\d", cell))
    among_data = np.maximum.accumulate(timed) & np.maximum.accumulate(timed[::-1])[::-1]
    found: Mask = ~timed & (~has_number | is_summary | (in_words & ~among_data))
    return found


def _key(text: str) -> float | str:
    try:
        number = float(text)
    except ValueError:
        return folded(text)
    return number if math.isfinite(number) else folded(text)
