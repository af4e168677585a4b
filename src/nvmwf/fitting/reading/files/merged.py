"""A merged cell holds its value in every row that it spans."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nvmwf.core.support.arrays import Ints
from nvmwf.fitting.reading.files.header import Rows


class Merge(NamedTuple):
    first_line: int
    last_line: int
    column: int


class Sheet(NamedTuple):
    rows: Rows  # those that are not empty; a merged cell stands in its first row alone
    merges: list[Merge]

    def filled_in(self) -> Rows:
        """Return the rows, with each merged cell in all those that it spans."""
        beginning: defaultdict[int, list[Merge]] = defaultdict(list)
        for merge in self.merges:
            beginning[merge.first_line].append(merge)
        return _filled_in(self.rows, beginning) if beginning else self.rows


def first_lines(lines: Ints, merges: Iterable[Merge], column: int) -> Ints:
    """Return the line on which the cell of each row begins, in this `column`."""
    first = lines.copy()
    for merge in merges:
        if merge.column == column:
            low, high = np.searchsorted(lines, [merge.first_line, merge.last_line + 1])
            first[low:high] = merge.first_line
    return first


def _filled_in(rows: Rows, beginning: dict[int, list[Merge]]) -> Rows:
    spanning: dict[Merge, str] = {}
    for line, cells in rows:
        spanning = {merge: text for merge, text in spanning.items() if merge.last_line >= line}
        for merge in beginning.get(line, ()):
            if merge.column < len(cells):
                spanning[merge] = cells[merge.column]
        for merge, text in spanning.items():
            cells += [""] * (merge.column + 1 - len(cells))
            cells[merge.column] = text
        yield line, cells
