"""Numbers as people write them. A column has one decimal mark."""

import math
import re
from collections.abc import Iterable

import numpy as np

from nvmwf.core.support.arrays import Floats
from nvmwf.fitting.reading.column import Column, Mask

_CURRENCIES = "$€£¥₹₽₩"
_CHARACTERS = re.compile(rf"[-+−\d.,eEdD '’_%{_CURRENCIES}]+")
_CURRENCY = re.compile(rf"^([-+−]?)[{_CURRENCIES}] ?| ?[{_CURRENCIES}]$")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]\d|\d+$)")
_SHORT_AND_PLAIN = re.compile(r"\d{1,20}(?:\.\d*)?(?:e[-+]\d\d)?", re.ASCII)
_SPACERS = re.compile(r"(?<=\d)[ '’_](?=\d{3}(?!\d))|(?<!\s)\s*%$|^%\s*")
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])(\d{2,3}(?P=mark))*\d{3}", re.ASCII)
NUMBER_LIKE = re.compile(r"[-+−{(\[]*[.,]?\d.*")  # also in a notation that we cannot read
_ALIKE_DIGITS = str.maketrans("23456789", "1" * 8)
_LARGEST = 1e300


def number(cell: str, mark: str) -> float:
    """Read a cell with this decimal `mark`; NaN says that it cannot be read so."""
    if not (mark == "." and _PLAIN.fullmatch(cell)):
        cell = _CURRENCY.sub(r"\1", cell, count=1)
        if "d" in cell.lower() and re.search(r"[.,]|[dD][-+]", cell):  # 1d2 is no number of days
            cell = _FORTRAN_EXPONENT.sub("e", cell)
        whole, point, fraction = _SPACERS.sub("", cell.replace("−", "-")).partition(mark)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[.,]", "", whole)
        cell = f"{whole}.{fraction}" if point else whole
        if "." in whole or not _PLAIN.fullmatch(cell):
            return math.nan
    value = float(cell)
    return value if abs(value) < _LARGEST else math.nan


def is_number(cell: str) -> bool:
    return not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ",")))


def is_name(cell: str) -> bool:
    """Tell whether a cell may name a column. A setting such as N=100 does not."""
    has_word = any(character.isalpha() or character == "%" for character in cell)
    return has_word and not (NUMBER_LIKE.match(cell) or "=" in cell or cell.endswith(":"))


def are_numbers(column: Column) -> Mask:
    """Return `is_number` for every row. Most cells are decided by their characters alone."""
    found = column.matches(_CHARACTERS)
    doubtful = found.copy()
    doubtful[found] = ~column.take(found).matches(_SHORT_AND_PLAIN)
    found[doubtful] = column.take(doubtful).each(is_number)
    return found


def shown_mark(columns: Iterable[Column]) -> str | None:
    """Return the decimal mark, if the cells that can be read in one way only agree on it."""
    marks = set()
    # Whether a cell can be read depends on where its digits are, and on a leading 0.
    shapes = {cell.translate(_ALIKE_DIGITS) for column in columns for cell in column.cells}
    for cell in shapes:
        readable = [mark for mark in ".," if not math.isnan(number(cell, mark))]
        if len(readable) == 1:
            marks.add(readable[0])
    return marks.pop() if len(marks) == 1 else None


def mark_of_shares(column: Column) -> str | None:
    """Guess the decimal mark. A share is small, so the mark in 1,234 is its decimal mark."""
    for cell in column.cells:
        if found := _GROUPED.fullmatch(cell.strip("% ")):
            return found["mark"]
    return None


def mark_of_counts(column: Column) -> str | None:
    """Guess the decimal mark.

    A count is whole, so the mark in 1,234 is not its decimal mark. 1,000 shows nothing.
    """
    for cell in column.cells:
        if (found := _GROUPED.fullmatch(cell)) and not cell.endswith("000"):
            return "," if found["mark"] == "." else "."
    return None


def may_have_thousands(column: Column, mark: str, beside: Iterable[Column]) -> bool:
    """Tell whether counts such as 1.135 may be thousands, though `mark` is decimal `beside` them.

    A spreadsheet formats each column on its own. A program writes all with equally many decimals.
    """
    doubtful = re.compile(rf"[1-9]\d?[{mark}]\d{{3}}")
    if not any(map(doubtful.fullmatch, column.cells)):
        return False
    padded = re.compile(rf"\d+[{mark}]000")
    three_decimals = re.compile(rf"(0|\d{{4,}})[{mark}]\d{{3}}")
    is_printed = any(three_decimals.fullmatch(cell) for other in beside for cell in other.cells)
    return not (is_printed and all(map(padded.fullmatch, column.cells)))


def read_numbers(column: Column, mark: str | None) -> Floats:
    """Read a column by its decimal `mark`. Without one, no cell may have two readings."""
    text = "".join(column.cells)
    if len(signs := sorted((sign for sign in _CURRENCIES if sign in text), key=text.index)) > 1:
        other = column.each(lambda cell: signs[1] in cell)
        column.refuse(other, f"{{}} is not in {signs[0]} like the first: use one currency")
    values = column.each(lambda cell: number(cell, mark or "."), float)
    if np.isnan(values).any():
        remedy = "mend it, leave it empty, or list it under missing"
        column.refuse(~are_numbers(column), f"'{{}}' is no number: {remedy}")
        if mark:
            column.refuse(np.isnan(values), f"'{{}}' is no number with the mark '{mark}': mend it")
    if mark is None:
        with_comma = column.each(lambda cell: number(cell, ","), float)
        two_readings = np.abs(values - with_comma) > 0
        column.refuse(two_readings, "{} is ambiguous: give decimal='.' or decimal=','")
        values = np.where(np.isnan(values), with_comma, values)
    return values
