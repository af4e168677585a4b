"""Tell the runs of a file apart: by their names, or by where the time starts again."""

import numpy as np
import pandas as pd

from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.reading import rows
from nvmwf.fitting.reading.column import Mask
from nvmwf.fitting.reading.values import ValueReader

# Shuffled rows rise for two at a time on average. Longer stretches were written in order.
_ORDERED_STRETCH = 3


def starts_again(t: Floats, after_blank: Mask) -> Mask:
    """Mark the rows, in the order of the file, at which the time goes back.

    A file may run backwards, as ages do. Most steps within its blocks show the direction.
    """
    rising = _rising(t, after_blank)
    back = np.diff(rising, prepend=rising[0]) < 0
    if not after_blank[1:].all():  # a run may have no row but its first
        back[1:] |= after_blank[1:] & (t[1:] == t[0]) & (t[:-1] == t[0])
    return back


def blocks_as_runs(
    reader: ValueReader, t: Floats, again: Mask, after_blank: Mask, are_samples: bool
) -> pd.DataFrame:
    """Return the column `run` if blocks of the file are runs, and warn if other rows may be."""
    # Polls of one population are often grouped by pollster.
    may_be_polls = are_samples and "origin" in reader.decided
    if _are_blocks_of_runs(t, again, after_blank) and not may_be_polls:
        reader.decided["blocks"] = int(again.sum()) + 1
        return pd.DataFrame({"run": np.cumsum(again)})
    if _may_be_runs(t, again, after_blank):
        reader.warnings.append(
            f"the time starts again on line {reader.table.lines[reader.kept][again][0]}, but all "
            "rows are taken for one series: sort them if they are, or else give run, a column "
            "that names the runs"
        )
    return pd.DataFrame()


def named_runs(reader: ValueReader, t: Floats, run: str) -> pd.DataFrame:
    column = reader.column(run)
    labels = rows.labels(column)
    if (reused := _reused_names(t, column.codes)).size:
        reader.warnings.append(
            f"{run} {labels[reused[0]]} starts again on line {column.lines[reused[0]]}, but is "
            "taken for one run: sort its rows if it is, or else give each run a name of its own"
        )
    return pd.DataFrame({"run": labels})


def _are_blocks_of_runs(t: Floats, again: Mask, after_blank: Mask) -> bool:
    """Tell whether the time starts again only after blank lines, and covers the same times."""
    if not again.any() or after_blank[1:].all() or (again & ~after_blank).any():
        return False
    low, high = _ranges(t, again)
    return bool(np.any(np.minimum(high[:-1], high[1:]) >= np.maximum(low[:-1], low[1:])))


def _may_be_runs(t: Floats, again: Mask, after_blank: Mask) -> bool:
    """Tell runs that follow each other from rows that are shuffled, or just not quite in order."""
    if not again.any():
        return False
    if not after_blank[1:].all() and after_blank[again].all():
        return True
    if _most(t[again] == t[0]):
        return True
    low, high = _ranges(t, again)
    shared = np.minimum(high[:-1], high[1:]) - np.maximum(low[:-1], low[1:])
    shorter = np.minimum((high - low)[:-1], (high - low)[1:])
    rising = _rising(t, after_blank)
    return (
        t.size >= _ORDERED_STRETCH * low.size
        and _most(shared > shorter / 2)
        and _most(rising[again] < np.quantile(rising, 1 / 3))
    )


def _reused_names(t: Floats, runs: Ints) -> Ints:
    """Return the rows at which a named run goes back to its first time, as in joined files."""
    order = np.argsort(runs, kind="stable")
    t, is_first = t[order], np.diff(runs[order], prepend=-1) != 0
    rising = _rising(t, is_first)
    back = (np.diff(rising, prepend=rising[0]) < 0) & ~is_first
    to_first_time = back & (t == t[is_first][np.cumsum(is_first) - 1])
    return np.sort(order[to_first_time]) if _most(to_first_time[back]) else order[:0]


def _rising(t: Floats, begins_block: Mask) -> Floats:
    steps = np.sign(np.diff(t))
    return -t if (steps[~begins_block[1:]].sum() or steps.sum()) < 0 else t


def _ranges(t: Floats, again: Mask) -> tuple[Floats, Floats]:
    """Return the lowest and the highest time of each stretch between the marks."""
    firsts = np.append(0, np.flatnonzero(again))
    return np.minimum.reduceat(t, firsts), np.maximum.reduceat(t, firsts)


def _most(marks: Mask) -> bool:
    return bool(2 * marks.sum() > marks.size)
