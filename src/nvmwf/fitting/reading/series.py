"""Read a series from a file as it was published."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nvmwf.core.models.base import MAX_AGENTS
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Ints
from nvmwf.fitting.reading import numbers, rows, runs
from nvmwf.fitting.reading.files.header import Names
from nvmwf.fitting.reading.files.opening import read_table
from nvmwf.fitting.reading.files.table import Table
from nvmwf.fitting.reading.headings import refuse_other_headers
from nvmwf.fitting.reading.times.time_column import DURATIONS, NUMBER, TimeColumn
from nvmwf.fitting.reading.values import ValueReader

_LINES_NAMED = 5
_TIMES_IN_WORDS = {NUMBER: "numbers", DURATIONS: "durations in days"}


def read_series(
    path: str | os.PathLike[str],
    time: str | Sequence[str],
    *,
    count: str | None = None,
    share: str | None = None,
    value: str | None = None,
    size: str | int | Sequence[str] | None = None,
    run: str | None = None,
    where: Mapping[str, object] | None = None,
    agents: int | None = None,
    sheet: str | None = None,
    missing: str | Sequence[object] = (),
    time_format: str | None = None,
    percent: bool | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ago: bool | None = None,
) -> pd.DataFrame:
    """Read a series from a table, as it was published.

    Parameters
    ----------
    path
        A text file, which may be gzipped, a Parquet file, or an xlsx, xls or ods workbook. A
        column is given by its name, or by its position as "#1", "#2" and so on.
    time
        The column of numbers or dates, or several columns to be joined by spaces. Dates become
        days since the earliest row kept, which is `attrs["origin"]`.
    count, share
        The column of X, or of a share that becomes the nearest whole count of `size` or `agents`.
    value
        Instead of those, the column of a positive value y.
    size
        The column of the sample sizes, several columns to be added up, or one size for all rows.
    run
        The column that names the replicates. Without it, blocks between blank lines in which the
        time starts again become the runs 0, 1 and so on.
    where
        Keeps the rows that have these values, or one of a list, in these columns.
    missing
        More words or numbers that stand for no value.
    time_format
        "number", or a pattern of `datetime.strptime`.
    ago
        True if the times count backwards, as years before present. Then t = 0 at the oldest row.
    agents
        The population, of which a share is taken if there is no size.
    sheet, percent, dayfirst, decimal, encoding
        Decide what the file leaves ambiguous; an error says when one is needed.

    Returns
    -------
    pandas.DataFrame
        Columns t and X, or t and y; n if `size` is given, and run if there are runs. Rows that are
        left out are counted in a warning and in `attrs["left_out"]`. `attrs` also has the
        `time_format`, `percent` and `decimal` that were used, and says it all in `reading`.

    Examples
    --------
    >>> np.savetxt("run.dat", [[0, 3, 40], [7, 14, 50]], header="day variant sequenced")
    >>> nvmwf.read_series("run.dat", "day", count="variant", size="sequenced")
         t   X   n
    0  0.0   3  40
    1  7.0  14  50
    """
    observed = _checked_column(count, share, value, size, agents)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if ago not in (None, True, False):
        raise ValueError(f"ago must be True or False, not {ago!r}")
    if not (parts := _listed(time)):
        raise ValueError("time must name a column, or list several")
    if agents is not None:
        agents = checks.whole("agents", agents, 1, MAX_AGENTS)
    where, sizes = checks.by_name("where", where), _checked_sizes(size)
    names = _names(parts, observed, run, where, sizes)
    table = read_table(Path(path), names, encoding, None if sheet is None else str(sheet))
    if not table.lines.size:
        raise ValueError(f"{path}: has no row under its header: check the file")
    _refuse_same_column(table, observed, sizes, str(path))

    words = list(missing) if isinstance(missing, list | tuple | set) else [missing]
    times = TimeColumn([table.columns[name] for name in parts], time_format)
    values = [observed, *(name for name in sizes if name in table.columns)]
    kept, left_out = rows.complete(table, times, parts, values, run, where, words)
    copies = rows.copies(table, kept, [*parts, *values], run)
    kept &= ~copies
    reader = ValueReader(table, times, kept, values, decimal)

    t = reader.times(None if dayfirst is None else bool(dayfirst), ago)
    after_blank = table.after_blank(kept)
    again = runs.starts_again(t, after_blank)
    reader.warnings += refuse_other_headers(
        table, [*parts, *values], kept, ~times.readable(), again & after_blank, str(path)
    )
    if run is None:
        series = runs.blocks_as_runs(reader, t, again, after_blank, are_samples=size is not None)
    else:
        series = runs.named_runs(reader, t, str(run))
    series["t"] = t
    total = agents if size is None else reader.sizes(sizes)
    if value is not None:
        series["y"] = reader.path(observed, series)
    elif share is not None:
        series["X"] = reader.counts_of_shares(observed, total, percent)
    else:
        series["X"] = reader.counts(observed)
    if total is not None and value is None:
        limit = f"{{}} exceeds {' + '.join(sizes) or 'agents'}: check both"
        reader.column(observed).refuse(series["X"].to_numpy() > total, limit)
    if size is not None:
        series["n"] = total
    else:
        twice = series.duplicated([*series.columns[:-1]]) & ~series.duplicated()
        problem = "{} comes twice, with two values: give where, run or size"
        times.column.take(kept).refuse(twice.to_numpy(), problem)

    if "run" in series or not (np.diff(series["t"]) > 0).all():
        series = series.sort_values([*series.columns], ignore_index=True)
    series.attrs = {"left_out": len(left_out), **reader.decided}
    series.attrs["reading"] = _in_words(series.attrs, len(series), int(np.sum(~copies)))
    for warning in [*table.warnings, *_left_out(left_out), *reader.warnings]:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return series


def write_series(series: pd.DataFrame, path: Path) -> dict[str, str]:
    """Save a series and nothing else. Return the arguments by which `read_series` gives it back."""
    roles = {"run": "run", "t": "time", "X": "count", "y": "value", "n": "size"}
    arguments = {roles[column]: column for column in series.columns}
    if origin := series.attrs.get("origin"):
        since = np.round(series["t"].to_numpy() * 86_400e6).astype("timedelta64[us]")
        series = series.assign(t=np.datetime_as_string(np.datetime64(origin) + since, "auto"))
    else:
        arguments["time_format"] = "number"
    series.to_csv(path, index=False, lineterminator="\n")
    return arguments


def _refuse_same_column(table: Table, observed: str, sizes: list[str], source: str) -> None:
    places = [table.places[name] for name in sizes if name in table.places]
    if len(set(places)) < len(places):
        raise ValueError(f"{source}: size names a column twice: list columns that differ")
    if places == [table.places[observed]]:
        raise ValueError(
            f"{source}: size is the column {observed} itself, so every X would be n: give a column "
            "of totals, or list all the counts. If each variant has a row of its own, first turn "
            "the rows into columns, as in the manual's page 'Reading a file'"
        )


def _checked_column(
    count: str | None, share: str | None, value: str | None, size: object, agents: object
) -> str:
    """Return the name of the one column that holds the values."""
    named = [str(name) for name in (count, share, value) if name is not None]
    if len(named) != 1:
        raise ValueError("count or share must name the column of values, or value: give just one")
    if value is not None and size is not None:
        raise ValueError("size belongs to counts and shares: leave it out for a value")
    if share is not None and size is None and agents is None:
        raise ValueError("share needs size, the column of sample sizes, or agents: give one")
    return named[0]


def _checked_sizes(size: object) -> list[str]:
    sizes = _listed(size)
    if size is not None and not 0 < len(sizes) == len(set(sizes)):
        raise ValueError("size must name a column, or list several that differ")
    return sizes


def _names(
    times: list[str], observed: str, run: str | None, where: Mapping[str, object], sizes: list[str]
) -> Names:
    """Return the columns to look for. A size that is a number need not be one."""
    others = [*_listed(run), *map(str, where)]
    if len(sizes) == 1 and numbers.is_number(sizes[0]):
        return Names(times, observed, others, optional=sizes)
    return Names(times, observed, [*others, *sizes], optional=[])


def _listed(names: object) -> list[str]:
    if isinstance(names, list | tuple):
        return [*map(str, names)]
    return [] if names is None else [str(names)]


def _left_out(lines: Ints) -> list[str]:
    if not lines.size:
        return []
    named = ", ".join(map(str, lines[:_LINES_NAMED])) + " and more" * (lines.size > _LINES_NAMED)
    return [f"left out {lines.size} incomplete rows (lines {named})"]


def _in_words(decided: Mapping[Any, Any], used: int, rows: int) -> str:
    counts = f"Read {used} of {rows} rows"
    if unselected := rows - used - decided["left_out"]:
        counts += f"; where passed over {unselected}"
    form = decided["time_format"]
    said = [f"times as {_TIMES_IN_WORDS.get(form, form)}"]
    if "oldest" in decided:
        said[0] += f" before the present, with t = 0 at {decided['oldest']:g}"
    if "blocks" in decided:
        said.append(f"{decided['blocks']} blocks as runs")
    if "percent" in decided:
        said.append(f"shares as {'percentages' if decided['percent'] else 'fractions'}")
    if "decimal" in decided:
        said.append(f"a decimal {'point' if decided['decimal'] == '.' else 'comma'}")
    return f"{counts}: {', '.join(said)}."
