"""Read a series from a file as it was published."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nvmwf.inference import cells
from nvmwf.inference.cells import CellError
from nvmwf.inference.sheet import Row, folded, read_rows
from nvmwf.model import MAX_AGENTS
from nvmwf.support import checks
from nvmwf.support.arrays import Floats


def read_series(
    path: str | os.PathLike[str],
    time: str,
    *,
    count: str | None = None,
    share: str | None = None,
    size: str | None = None,
    run: str | None = None,
    where: Mapping[str, object] | None = None,
    agents: int | None = None,
    percent: bool | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Return the columns t, X and, if `size` and `run` are named, n and run.

    Parameters
    ----------
    time
        The column of numbers, dates or ISO weeks. Dates become days since the earliest row kept,
        which is `attrs["origin"]`.
    count, share
        The column of X, or of a share that becomes the nearest whole count of `size` or `agents`.
    size, run
        The columns of the sample sizes, and of the names of replicates.
    where
        Keeps the rows that have these values, or one of a list, in these columns.
    percent, dayfirst, decimal, encoding
        Settle what the file leaves ambiguous; an error says when one is needed.

    Incomplete rows are left out with a warning, and counted in `attrs["left_out"]`.
    """
    if (count is None) == (share is None):
        raise ValueError("count or share must name the column of values: give one of the two")
    if share is not None and size is None and agents is None:
        raise ValueError("share needs size, the column of sample sizes, or agents: give one")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    roles = {"time": time, "count": count, "share": share, "size": size, "run": run}
    named = {role: str(name) for role, name in roles.items() if name is not None}
    everything, delimiter = read_rows(
        Path(path), [*named.values(), *map(str, where or ())], encoding
    )
    rows, left_out = _complete(_matching(everything, where or {}, path), named, path)
    columns = {role: [row.cells[n] for row in rows] for n, role in enumerate(named)}

    table = pd.DataFrame({"run": _labels(columns["run"])} if run is not None else {})
    dated = cells.are_dates(columns["time"])
    numeric = [role for role in columns if role != "run" and not (dated and role == "time")]
    shared = cells.decimal_mark(cell for role in numeric for cell in columns[role])
    values: dict[str, Floats] = {}
    try:
        for role in numeric:
            # A bare comma cannot stand within a cell of a comma-separated file.
            usual = "." if delimiter == "," and role == "time" else None
            mark = decimal or cells.decimal_mark(columns[role]) or shared or usual
            values[role] = np.array(
                cells.numbers(columns[role], mark, role.replace("size", "count"))
            )
            if role != "time":
                _refuse(values[role] < 0, "is negative: mend it, or leave it empty", columns[role])
            if role in ("count", "size"):
                whole = (values[role] == np.rint(values[role])) & (values[role] < 2**53)
                _refuse(~whole, "is no whole count: for a share, use share=", columns[role])
        if dated:
            role = "time"
            moments = cells.dates(columns[role], dayfirst)
            origin = min(moments)
            values[role] = np.array([(x - origin).total_seconds() / 86400 for x in moments])
        table["t"] = values["time"]
        role = "share" if share is not None else "count"
        total: Any = values.get("size", agents and checks.whole("agents", agents, 1, MAX_AGENTS))
        if share is not None:
            fractions = _fractions(values[role], columns[role], share, percent)
            values["count"] = np.floor(np.round(fractions * total, 7) + 0.5)
        if total is not None:
            limit = f"exceeds {size or 'agents'}: check both"
            _refuse(values["count"] > total, limit, columns[role])
        table["X"] = values["count"].astype(np.int64)
        if size is not None:
            table["n"] = values["size"].astype(np.int64)
        else:
            role, keys = "time", [key for key in ("run", "t") if key in table]
            twice = (table.duplicated(keys) & ~table.duplicated()).to_numpy()
            _refuse(twice, "comes twice, with two values: give where, run or size", columns[role])
    except CellError as error:
        raise ValueError(f"{path}:{rows[error.index].line}: {named[role]}: {error}") from None

    table = table.sort_values([*table.columns], ignore_index=True)
    table.attrs["left_out"] = len(left_out)
    if dated:
        table.attrs["origin"] = origin.isoformat(" ").removesuffix(" 00:00:00")
    if left_out:
        lines = ", ".join(map(str, left_out[:5])) + " and more" * (len(left_out) > 5)
        warnings.warn(
            f"{path}: left out {len(left_out)} incomplete rows (lines {lines})", stacklevel=2
        )
    return table


def _matching(rows: list[Row], where: Mapping[str, object], path: object) -> list[Row]:
    def key(text: object) -> object:
        try:
            return float(str(text))
        except ValueError:
            return folded(str(text))

    for column, (name, wanted) in enumerate(where.items(), start=-len(where)):
        keys = {*map(key, wanted if isinstance(wanted, list | tuple | set) else [wanted])}
        if not (kept := [row for row in rows if key(row.cells[column]) in keys]):
            known = ", ".join(sorted({row.cells[column] for row in rows}))[:200]
            raise ValueError(f"{path}: where: no row has {name} = {wanted}: use one of {known}")
        rows = kept
    return rows


def _complete(rows: list[Row], named: dict[str, str], path: object) -> tuple[list[Row], list[int]]:
    """Return the rows of data, and the lines of those that are incomplete."""
    names, kept, left_out = [*map(folded, named.values())], [], []
    values = slice(1, len(named) - ("run" in named))
    timed = [n for n, row in enumerate(rows) if cells.is_time(row.cells[0])] or [len(rows), -1]
    for index, row in enumerate(rows):
        own = row.cells[: len(named)]
        # Totals, notes, units and repeated headers have no time; a mistyped date begins like one.
        if not cells.is_time(own[0]) and not cells.is_missing(own[0]):
            words = not re.search(r"\d", own[0]) or not any(map(cells.is_number, own[values]))
            outside = not timed[0] <= index <= timed[-1] and (words or own[0][0].isalpha())
            if outside or [*map(folded, own)] == names:
                continue
            if words and not any(map(cells.is_number, own[values])):
                left_out.append(row.line)
                continue
        if any(map(cells.is_missing, own)):
            left_out.append(row.line)
        elif row.overlong:
            raise ValueError(f"{path}:{row.line}: has more cells than the header: quote its commas")
        else:
            kept.append(row)
    if not kept:
        raise ValueError(f"{path}: no row has a time and values in {', '.join(named.values())}")
    return kept, left_out


def _labels(column: list[str]) -> list[int] | list[str]:
    """One spelling for each name, whatever its letter case."""
    if all(re.fullmatch(r"0|[1-9]\d{0,15}", cell) for cell in column):
        return [*map(int, column)]
    spelling = {cell.casefold(): cell for cell in sorted(column, reverse=True)}
    return [spelling[cell.casefold()] for cell in column]


def _fractions(values: Floats, column: list[str], name: str, percent: bool | None) -> Floats:
    signed = np.array(["%" in cell for cell in column])
    if percent is None:
        marked = signed.all() or re.search(r"%|percent|pct", name, re.IGNORECASE)
        percent = bool(marked or signed.any() or values.max() > 1)
        # Mostly at most 1 and yet in percent: a small party, or fractions with a slip.
        if percent and not marked and np.median(values[~signed]) <= 1 and values[~signed].any():
            doubtful = ~signed & (values > 1) if values[~signed].max() > 1 else ~signed
            advice = "may be a percentage or a fraction: give percent=True or percent=False"
            _refuse(doubtful, advice, column)
    fractions = np.where(signed | percent, values / 100, values)
    _refuse(fractions > 1, "exceeds the whole: check percent, or use count=", column)
    return fractions


def _refuse(wrong: Any, problem: str, column: list[str]) -> None:
    if np.any(wrong):
        index = int(np.argmax(wrong))
        raise CellError(index, f"{column[index]} {problem}")
