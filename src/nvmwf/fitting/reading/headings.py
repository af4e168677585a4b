"""Refuse rows that stand under another header than the first."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nvmwf.fitting.reading.column import Mask, folded
from nvmwf.fitting.reading.files.table import Table
from nvmwf.fitting.reading.numbers import is_name

_CAPTION = re.compile(r"(run|replica(te)?|reali[sz]ation|trajectory|block|seed)[-_]?\d*")


class _Line(NamedTuple):
    number: int
    cells: list[str]  # in the columns that are used
    is_comment: bool


def refuse_other_headers(
    table: Table, used: Sequence[str], kept: Mask, untimed: Mask, again: Mask, source: str
) -> list[str]:
    """Look at the lines of names between the rows that are `kept`, in the `used` columns.

    Such a line is a header if it has one of the first header's names, or begins a block. A comment
    may be a mere remark, unless the time starts `again` under it: then a warning is returned.
    """
    of_table = [_bare(table.header.cells[table.places[name]]) for name in used]
    if not any(of_table):
        return []
    lines, warnings = table.lines[kept], []
    between: defaultdict[int, list[_Line]] = defaultdict(list)
    for each in _lines_of_names(table, used, untimed):
        if 0 < (row := int(np.searchsorted(lines, each.number))) < lines.size:
            between[row].append(each)
    after_blank, known = table.after_blank(kept), {*map(_bare, table.header.cells)}
    for row, found in sorted(between.items()):
        if any(each.cells == of_table for each in found):
            continue
        for line, cells, is_comment in found:
            if any(map(_CAPTION.fullmatch, cells)):
                continue
            if known & {*cells} or again[row] or (after_blank[row] and not is_comment):
                problem = f"has {', '.join(cells)} where the header has {', '.join(of_table)}"
                remedy = "save each table in a file of its own, or delete this line"
                raise ValueError(f"{source}:{line}: another header {problem}: {remedy}")
            if after_blank[row]:
                warnings.append(
                    f"line {line} was taken for a comment, and the rows under it for more of the "
                    "same columns: if it is another header, save each table in a file of its own"
                )
    return warnings[:1]


def _bare(name: str) -> str:
    return folded(name).lstrip("#% ") or name


def _lines_of_names(table: Table, used: Sequence[str], untimed: Mask) -> list[_Line]:
    columns, places = [table.columns[name] for name in used], [table.places[name] for name in used]
    found = [
        (int(table.lines[row]), [column.cells[column.codes[row]] for column in columns], False)
        for row in np.flatnonzero(untimed)
    ]
    for line, cells in table.comments:
        if len(cells) > max(places):
            found.append((line, [cells[place] for place in places], True))
    return [
        _Line(line, [*map(_bare, cells)], is_comment)
        for line, cells, is_comment in found
        if all(map(is_name, cells))
    ]
