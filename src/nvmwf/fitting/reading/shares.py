"""Decide whether a column of shares holds percentages or fractions."""

import math
import re

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.reading.column import Column
from nvmwf.fitting.reading.numbers import number

PERCENT = re.compile(r"%|percent|pct", re.IGNORECASE)
_DOUBT = "{} may be a percentage or a fraction: give percent=True or percent=False"


def is_percent(
    column: Column, whole_column: Column, heading: str, mark: str, in_workbook: bool
) -> bool:
    """Decide from the rows that are used and, if those are all at most 1, from `whole_column`."""
    if all("%" in cell for cell in column.cells):
        return True
    values = _unsigned(column, mark)
    if PERCENT.search(heading):
        if in_workbook and np.nanmax(values) <= 1:  # a spreadsheet stores 41% as 0.41
            column.refuse(values > 0, _DOUBT)
        return True

    evidence = column
    # Where other rows exceed 100, the column holds other things than shares too.
    if np.nanmax(values) <= 1 and not (_unsigned(whole_column, mark) > 100).any():
        evidence = whole_column
    shown = _unsigned(evidence, mark)
    if np.nanmax(shown) <= 1 and not any("%" in cell for cell in evidence.cells):
        return False
    # Mostly at most 1 and yet in percent: a small party, or fractions with a slip.
    if np.nanmedian(shown) <= 1:
        column.refuse(values > 1, _DOUBT)
        column.refuse(values > 0, _DOUBT)
    return True


def fractions(column: Column, values: Floats, percent: bool) -> Floats:
    shares = np.where(percent | column.each(lambda cell: "%" in cell), values / 100, values)
    column.refuse(shares > 1, "{} exceeds the whole: check percent, or use count=")
    return shares


def _unsigned(column: Column, mark: str) -> Floats:
    """Return the numbers that have no percent sign, and NaN for every other cell."""

    def read(cell: str) -> float:
        if "%" in cell:
            return math.nan
        value = number(cell, mark)
        return number(cell, "," if mark == "." else ".") if math.isnan(value) else value

    return column.each(read, float)
