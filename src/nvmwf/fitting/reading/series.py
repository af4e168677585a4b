"""Read a series from a file as it was published: choose the rows, and turn them into numbers."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from nvmwf.core.models.base import MAX_AGENTS
from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Bools, Floats
from nvmwf.fitting.data import Origin, rows_during
from nvmwf.fitting.reading import grid
from nvmwf.fitting.reading.files import SPACES, UNCALCULATED, read_table
from nvmwf.fitting.reading.grid import Column, Table, folded, number, shown_mark
from nvmwf.fitting.reading.times import DURATIONS, NUMBER, TimeColumn

_PERCENT = re.compile(r"(?i)%|percent|pct")
_BACKWARDS = re.compile(
    r"(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z]))"  # a word begins, also as in yearsAgo
    r"(?i:(cal|k?y(ea)?r?s?)?b\.?p|ages?|ago|before|[km]ya|bce?)(?![a-z])"
)
_LARGEST_COUNT = 2**53  # beyond it a float skips whole numbers
_NO_VALUE = r"(?i)|na|n/a|n\.a\.?|-?nan|null|none|#n/a|[-–—]{1,3}|[.?:]|\.\.\.?"
_TOTAL = r"(?i)(grand |sub-?)?((total|sum|mean|average|note|source)s?|avg|median|(over)?all)\b.*"
_ORDERED_STRETCH = 3  # shuffled rows rise for two at a time on average
_ONE_SERIES = "give run, a column that names the runs, or run=False if the rows are one series"


def read_series(
    path: str | os.PathLike[str],
    time: str | Sequence[str],
    *,
    count: str | None = None,
    share: str | None = None,
    value: str | None = None,
    size: str | int | Sequence[str] | None = None,
    run: str | Literal[False] | None = None,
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
    during: Sequence[object] | None = None,
) -> pd.DataFrame:
    """Read a series from a table, as it was published.

    Parameters
    ----------
    path
        A text file, which may be gzipped, a Parquet file, or an xlsx, xls or ods workbook. A
        column is given by its name, or by its position as "#1", "#2" and so on.
    time
        The column of numbers or dates, or several to be joined. Dates become days since the first.
    count, share, value
        The column of X, of a share of `size` or of `agents`, or of a positive value y.
    size
        The column of the sample sizes, several columns to be added up, or one size for all rows.
    run
        The column that names the replicates, or False if all rows are one series.
    where, during
        Keep the rows with these values in these columns, and those from a first to a last time.
    missing, time_format
        More words or numbers for no value; and "number" or a pattern of `datetime.strptime`.
    agents, ago, sheet, percent, dayfirst, decimal, encoding
        Decide what the file leaves open; an error says when one is needed.

    Returns
    -------
    pandas.DataFrame
        Columns t and X or y, and any run and n. `attrs["reading"]` says how the file was read.

    Examples
    --------
    >>> np.savetxt("run.dat", [[0, 3, 40], [7, 14, 50]], header="day variant sequenced")
    >>> nvmwf.read_series("run.dat", "day", count="variant", size="sequenced")
         t   X   n
    0  0.0   3  40
    1  7.0  14  50
    """
    parts, sizes, observed = _listed(time), _listed(size), _listed([count, share, value])
    where = {str(name): _listed(x) for name, x in checks.by_name("where", where).items()}
    for is_wrong, problem in (
        (not parts, "time must name a column, or list several"),
        (len(observed) != 1, "count or share must name the column of values, or value: give one"),
        (value and sizes, "size belongs to counts and shares: leave it out for a value"),
        (share and not sizes and agents is None, "share needs size, or agents: give one"),
        (decimal not in (None, ".", ","), f"decimal must be '.' or ',', not {decimal!r}"),
        (ago not in (None, True, False), f"ago must be True or False, not {ago!r}"),
    ):
        if is_wrong:
            raise ValueError(problem)
    total: Any = None if agents is None else checks.whole("agents", agents, 1, MAX_AGENTS)
    names = grid.Names(parts, observed[0], sizes, _listed(None if run is False else run), [*where])
    table = read_table(Path(path), names, encoding, None if sheet is None else str(sheet))
    column = TimeColumn([table.columns[name] for name in parts], time_format)
    table.time, table.timed, table.decimal = column.column, column.timed, decimal

    chosen = _selected(table, where)
    left_out = _keep_complete(table, chosen, _listed(missing))
    t = _times(table, column, left_out, dayfirst, ago, during)
    series = pd.DataFrame({**_runs(table, t, is_one=run is False), "t": t})
    total = _sizes(table) if sizes else total
    if value is None:
        series["X"] = _counts(table, total, "share" if share else "count", percent)
    else:
        series["y"] = _path(table, series)
    if sizes:
        series["n"] = total
    else:
        twice = series.duplicated([*series.columns[:-1]]) & ~series.duplicated()
        problem = "{} comes twice, with two values: give where, run or size"
        table.time.take(table.kept).refuse(twice, problem)
    if "run" in series or not (np.diff(t) > 0).all():
        series = series.sort_values([*series.columns], ignore_index=True)

    attrs: dict[Any, Any] = {"left_out": int(left_out.sum()), **table.decided}
    attrs["reading"] = _in_words(attrs, len(series), int(np.sum(~chosen)))
    dated = {"origin": Origin.of(attrs["origin"], series)} if "origin" in attrs else {}
    series.attrs = attrs | dated
    lines = ", ".join(map(str, table.lines[left_out][:5])) + " and more" * (attrs["left_out"] > 5)
    if left_out.any():
        warning = f"{path}: left out {left_out.sum()} incomplete rows (lines {lines})"
        warnings.warn(warning, stacklevel=2)
    return series


def _listed(given: object) -> list[str]:
    items = given if isinstance(given, list | tuple | set) else [given]
    return [str(item) for item in items if item is not None]


def _in_words(attrs: Mapping[Any, Any], used: int, unselected: int) -> str:
    passed = {"where": unselected, "during": attrs.get("outside", 0)}
    counts = f"Read {used} of {used + attrs['left_out'] + sum(passed.values())} rows"
    counts += "".join(f"; {option} passed over {n}" for option, n in passed.items() if n)
    form = {NUMBER: "numbers", DURATIONS: "durations in days"}.get(attrs["time_format"])
    words = {
        "time_format": f"times as {form or attrs['time_format']}",
        "oldest": f"before the present, with t = 0 at {attrs.get('oldest', 0):g}",
        "blocks": f"{attrs.get('blocks')} blocks as runs",
        "percent": f"shares as {'percentages' if attrs.get('percent') else 'fractions'}",
        "decimal": f"a decimal {'point' if attrs.get('decimal') == '.' else 'comma'}",
    }
    return f"{counts}: {', '.join(text for key, text in words.items() if key in attrs)}."


def _times(
    table: Table, time: TimeColumn, left_out: Bools, dayfirst: Any, ago: Any, during: object
) -> Floats:
    """Return t. Rows outside `during` are neither kept nor `left_out`."""
    read = table.kept | (left_out & table.timed & (during is not None))
    found, table.decided["time_format"] = time.read(read, dayfirst)
    found = _numbers(table, table.time, read) if found is None else found
    if during is not None:
        inside = rows_during(found, during)
        found, table.decided["outside"] = found[inside & table.kept[read]], int(np.sum(~inside))
        table.kept[read] &= inside
        left_out[read] &= inside
        table.refuse(not found.size, f"no complete row lies within during = {during}: widen it")
    if found.dtype.kind == "M":
        table.refuse(ago, "ago is for times before the present, and not for dates: remove it")
        table.decided["origin"] = found.min().item().isoformat(" ").removesuffix(" 00:00:00")
        return np.asarray((found - found.min()) / np.timedelta64(1, "D"))
    if ago:
        table.decided["oldest"] = float(found.max())
        return np.asarray(found.max() - found)
    said = table.heading(table.time) + f" {table.title}" * table.time.name.startswith("#")
    problem = f"{table.time.name} may count backwards: give ago=True if it does, or else ago=False"
    table.refuse(ago is None and _BACKWARDS.search(said), problem)
    return found


def _sizes(table: Table) -> Any:
    """Return the sum of the columns of sizes, or one number for all rows."""
    if (first := table.names.sizes[0]) not in table.columns:
        return checks.whole("size", number(first, "."), 1, _LARGEST_COUNT)
    values = sum(_numbers(table, table.columns[x], table.kept, "count") for x in table.names.sizes)
    if rounded := int(np.sum(values != (whole := np.floor(values + 0.5)))):
        table.decided["rounded"] = rounded
        warnings.warn(f"{table.source}: rounded {rounded} sizes in {first}", stacklevel=3)
    return whole.astype(np.int64)


def _counts(table: Table, total: Any, kind: str, percent: bool | None) -> Any:
    whole = table.columns[table.names.value]
    column, values = whole.take(table.kept), _numbers(table, whole, table.kept, kind)
    if kind == "share":
        percent = table.decided["percent"] = _is_percent(table) if percent is None else percent
        values /= np.where(bool(percent) | column.matches(".*%.*"), 100, 1)
        column.refuse(values > 1, "{} exceeds the whole: check percent, or use count=")
        # The first rounding takes off the float's error, so that a true half goes up.
        values = np.floor(np.round(values * total, 7) + 0.5)
    column.refuse(values % 1 > 0, "{} is no whole count: for a share, use share=")
    limit = " + ".join(table.names.sizes) or "agents"
    column.refuse(total is not None and values > total, f"{{}} exceeds {limit}: check both")
    return values.astype(np.int64)


def _is_percent(table: Table) -> bool:
    """Decide from the rows that are kept and, if those are all at most 1, from all rows."""
    whole, marks = table.columns[table.names.value], table.decided.get("decimal", "") + ".,"
    column, has_sign = whole.take(table.kept), whole.matches(".*%.*")
    if has_sign[table.kept].all():
        return True
    every = whole.each(lambda cell: number(cell, *marks), float)
    values = np.where(has_sign, np.nan, every)[table.kept]
    are_small = np.nanmax(values) <= 1
    # Where other rows exceed 100, the column holds other things than shares too.
    evidence = table.timed if are_small and np.nanmax(every[table.timed]) <= 100 else table.kept
    shown, doubt = every[evidence & ~has_sign], bool(_PERCENT.search(table.title))
    if percent := bool(_PERCENT.search(table.heading(whole))):
        doubt = are_small and not table.delimiter  # a spreadsheet stores 41% as 0.41
    elif percent := bool(np.nanmax(shown) > 1 or has_sign[evidence].any()):
        doubt = np.nanmedian(shown) <= 1  # a small party, or fractions with a slip
    problem = "{} may be a percentage or a fraction: give percent=True or percent=False"
    column.refuse(doubt & (values > (0 if are_small else 1)), problem)
    return percent


def _path(table: Table, keys: pd.DataFrame) -> Floats:
    """Read a positive value. `keys` has the run and the time of each row."""
    whole = table.columns[table.names.value]
    column, values = whole.take(table.kept), _numbers(table, whole, table.kept)
    column.refuse(values <= 0, "{} is not above 0: mend it, or list it under missing")
    ordered = keys.assign(y=values).sort_values([*keys.columns])
    steps = ordered.groupby("run")[["t", "y"]].diff() if "run" in keys else ordered.diff()
    unchanged = steps["y"][steps["t"] > 0] == 0
    if problem := checks.rounding_problem(unchanged.to_numpy()):
        column.refuse(keys.index.isin(unchanged.index[unchanged]), f"{{}} {problem}")
    return values


def _numbers(table: Table, whole: Column, read: Bools, kind: str = "") -> Floats:
    """Read the rows by the decimal mark that they show, or all rows do, or all else agrees on."""
    column = whole.take(read)
    mark = table.decimal or shown_mark([column]) or shown_mark([whole.take(table.timed)])
    if not mark and (doubtful := next(filter(grid.GROUPED.fullmatch, column.cells), "")):
        names = table.names.values + table.names.times * (table.decided["time_format"] == NUMBER)
        beside = [table.columns[name].take(table.kept) for name in names if name in table.columns]
        sign, other = (",", ".") if "," in doubtful else (".", ",")
        shown, usual = shown_mark(beside), "." if table.delimiter == "," else None
        if kind != "count":  # a share is small, so its sign marks decimals
            mark = shown or (sign if kind == "share" else usual)
        elif not column.matches(rf"\d+([{sign}]000)?").all():  # a count is whole
            mark = other if sign not in (shown, usual) else None
        elif shown != sign or all(sign in cell for each in beside for cell in each.cells):
            mark = shown  # 1.000 is one only if a program has padded every number alike
    if mark and not all(cell.isdigit() for cell in column.cells):
        table.decided["decimal"] = mark
    values = grid.read_numbers(column, mark)
    if kind:
        column.refuse(values < 0, "{} is negative: mend it, or list it under missing")
        column.refuse(values >= _LARGEST_COUNT, "{} is too large for a count: mend it")
    return values


def _holding(column: Column, values: Iterable[str]) -> Bools:
    """Tell which rows hold one of `values`, as a number or as text in any letter case."""

    def key(text: str) -> float | str:
        return folded(text) if np.isnan(value := number(text, ".")) or "," in text else value

    keys = {*map(key, values)}
    # A number may have been held in single precision, where 99.9 is 99.900002.
    inexact = [x for x in keys if isinstance(x, float) and (x % 1 or abs(x) > 2**53)]
    with np.errstate(over="ignore"):
        keys |= set(np.array(inexact).astype(np.float32).tolist()) - {0.0}
    return column.each(lambda x: key(x) in keys) if keys else np.zeros(column.codes.size, bool)


def _selected(table: Table, where: Mapping[str, list[str]]) -> Bools:
    """A value matches as it is spelt. Failing that, it matches one other spelling at most."""
    rows = np.ones(table.lines.size, bool)
    for name, values in where.items():
        column, spellings = table.columns[name], set()
        if not all(value.isascii() for value in values):
            column.refuse(rows & column.each(grid.UNDECODED.search), grid.NOT_UTF8)
        for value in values:
            exact = {grid.tidy(value)} & {*column.cells}
            spellings |= (found := exact or {*column.take(_holding(column, [value])).cells})
            problem = f"where: {name} = {value} may be {' or '.join(sorted(found))}: spell it so"
            table.refuse(len(found) > 1, problem)
        matching = rows & column.each(spellings.__contains__)
        known = ", ".join(sorted(column.take(rows).cells[:1000]))[:200]
        problem = f"where: no row has {name} = {' or '.join(values)}: use one of {known}"
        table.refuse(not matching.any(), problem)
        rows = matching
    return rows


def _keep_complete(table: Table, chosen: Bools, missing: list[str]) -> Bools:
    """Keep the rows of data among the `chosen`, and return the others of those."""
    time, timed, columns, run = table.time, table.timed, table.columns, table.names.run
    for column in (column for column in columns.values() if UNCALCULATED in column.cells):
        # A formula does no harm in a row without a time, such as a total.
        wrong = column.each(UNCALCULATED.__eq__) & (timed | time.each(lambda x: UNCALCULATED in x))
        column.refuse(wrong, "has a formula that was never calculated: save it from a spreadsheet")
    table.kept = (has_data := chosen & ~_remarks(table)).copy()
    for name in (*table.measured, *run):  # NA can be a replicate's name
        usual = "" if name in run else _NO_VALUE
        empty = _holding(columns[name], missing) | columns[name].matches(usual)
        table.refuse(empty[chosen].all(), f"{name} has no value in any row: choose another column")
        table.kept &= ~empty
    for line, excess in table.excess.items():  # its cells may have slipped into other columns
        row, is_spaced = table.lines.searchsorted(line), table.delimiter == SPACES
        problem = "more or fewer cells than the header: write nan for no value, quote spaces"
        problem = problem if is_spaced else "more cells than the header: quote its commas"
        is_ragged = (has_data if is_spaced and excess > 0 else table.kept)[row]
        remedy = "name every column, or choose the columns by position"
        table.refuse(is_ragged and (is_spaced or excess > 0), f"has {problem}, {remedy}", line)
    remedy = "write numbers, or list a column of years under time too and give time_format"
    time.refuse(chosen & ~timed[chosen].any(), f"'{{}}' is no date and no number: {remedy}")
    table.refuse(not table.kept.any(), "no row has all its values: check the columns")
    left_out = chosen & ~table.kept
    if table.merged:  # a sample whose cells are all merged counts once
        places = [table.places[name] for name in table.measured]
        began = [max(table.merged.get((n, x), n) for x in places) for n in table.lines.tolist()]
        samples = pd.DataFrame({"line": began, **{name: columns[name].codes for name in run}})
        table.kept[table.kept] = ~samples[table.kept].duplicated()
    return left_out


def _remarks(table: Table) -> Bools:
    """Mark totals, notes, units and repeated headers. Another row without a time has a slip."""
    timed, found = table.timed, ~table.timed
    values = [table.columns[x].take(found) for x in table.names.values if x in table.columns]
    time, has_number = table.time.take(found), np.any([x.each(grid.is_number) for x in values], 0)
    has_number |= time.matches(grid.NUMBER_LIKE) & values[0].matches(grid.NUMBER_LIKE)
    among_data = np.maximum.accumulate(timed) & np.maximum.accumulate(timed[::-1])[::-1]
    is_label = time.matches(r"\D*") & ~among_data[found] & timed.any()
    found[~timed] = ~has_number | time.matches(_TOTAL) | is_label
    return found


def _runs(table: Table, t: Floats, is_one: bool) -> dict[str, Any]:
    """Return any column `run`: the user's, or the blocks in which the time starts again."""
    above = np.searchsorted(table.blank, table.lines[table.kept])
    begins = np.diff(above, prepend=above[0]) > 0  # after an empty line, unless every row does
    begins &= ~begins[1:].all()
    again = _falls(t, begins) | (begins & (t == t[0]) & (np.roll(t, 1) == t[0]))
    _refuse_other_headers(table, begins, again, is_one)
    if table.names.run:
        labels = _labels(table.columns[table.names.run[0]].take(table.kept))
        _refuse_joined_runs(table, t, pd.factorize(labels)[0], np.zeros_like(begins))
        return {"run": labels}
    # Polls of one population are often grouped by pollster.
    if not is_one and not (table.names.sizes and "origin" in table.decided):
        if again.any() and begins[again].all() and (_overlaps(t, again)[0] >= 0).any():
            table.decided["blocks"] = int(again.sum()) + 1
            return {"run": np.cumsum(again)}
        _refuse_joined_runs(table, t, np.zeros(t.size), begins)
    for column in (table.columns[name].take(table.kept) for name in table.run_like if not is_one):
        changes = np.count_nonzero(np.diff(column.codes[np.argsort(t, kind="stable")]))
        column.refuse(changes >= len(column.cells), f"may tell runs apart: {_ONE_SERIES}")
    return {}


def _labels(column: Column) -> Any:
    """Return the names of runs, as numbers if they are whole ones, also as NumPy writes those."""
    column.refuse(column.each(grid.UNDECODED.search), grid.NOT_UTF8)
    for whole in (r"0|[1-9]\d{0,14}", r"\d\.\d+e\+0\d"):
        if column.matches(whole).all() and not (column.each(float, float) % 1).any():
            return column.each(float, np.int64)
    return column.each(str, object)


def _refuse_other_headers(table: Table, begins: Bools, again: Bools, is_one: bool) -> None:
    """A line of names among the rows is a header if it has one of ours, or begins a block."""

    def bare(texts: Iterable[str]) -> list[str]:
        return [folded(text).lstrip("#% ") or text for text in texts]

    places, lines = [table.places[name] for name in table.measured], table.lines[table.kept]
    ours, known = bare(table.header.cells[n] for n in places), {*bare(table.header.cells)}
    columns = [table.columns[name].take(~table.timed).each(str, object) for name in table.measured]
    found = [(n, bare(x), False) for n, *x in zip(table.lines[~table.timed], *columns, strict=True)]
    found += [(line, bare(texts[n] for n in places), is_one) for line, texts in table.comments]
    harmless = {0, lines.size, *(lines.searchsorted(x[0]) for x in found if x[1] == ours)}
    remedy = "save each table in a file of its own, or give run=False if it is a comment"
    for line, names, may_be_remark in sorted(found) if any(ours) else ():
        if (row := lines.searchsorted(line)) not in harmless and all(map(grid.is_name, names)):
            is_header = known & {*names} or ((begins | again)[row] and not may_be_remark)
            problem = f"another header has {', '.join(names)} for {', '.join(ours)}: {remedy}"
            table.refuse(is_header and not any(map(grid.RUN.fullmatch, names)), problem, line)


def _refuse_joined_runs(table: Table, t: Floats, runs: Any, begins: Bools) -> None:
    """Refuse a time that starts again within one of the `runs`, unless the rows are shuffled."""
    order = np.argsort(runs, kind="stable")
    is_first, t = np.diff(runs[order], prepend=-1) != 0, t[order]
    if not (again := _falls(t, is_first | begins) & ~is_first).any():
        return
    marks, fall = again | is_first, (t - np.roll(t, 1))[again]
    shared, shorter = (x[again[marks][1:]] for x in _overlaps(t, marks))
    is_ordered = t.size >= _ORDERED_STRETCH * marks.sum()
    is_early = t[again] < np.quantile(t, 1 / 3) if fall[0] < 0 else t[again] > np.quantile(t, 2 / 3)
    in_year = "origin" not in table.decided and 12 <= t.max() <= 366  # as months, weeks or days
    signs = [
        begins[again].all(),
        (t == t[is_first][np.cumsum(is_first) - 1])[again],
        is_ordered & is_early & (shared > shorter / 2),
        ((is_ordered or fall.size == 1) and in_year) & (abs(fall) > t.max() / 2),
    ]
    remedy = "name each run once, or sort its rows" if table.names.run else _ONE_SERIES
    problem = f"the time starts again at {{}}: {remedy}. If a year begins, add its column to time"
    is_joined = any(np.mean(sign) > 0.5 for sign in signs)
    table.time.take(table.kept).refuse(is_joined & again[np.argsort(order)], problem)


def _falls(t: Floats, begins: Bools) -> Bools:
    """Mark where the time goes back. A file may run backwards, as most steps in its blocks show."""
    steps = np.sign(np.diff(t, prepend=t[0]))
    return np.asarray(steps == (1 if (steps[~begins].sum() or steps.sum()) < 0 else -1))


def _overlaps(t: Floats, marks: Bools) -> tuple[Floats, Floats]:
    """Return the time that each stretch between the marks shares with the next, and the shorter."""
    firsts = np.union1d(0, np.flatnonzero(marks))
    low, high = np.minimum.reduceat(t, firsts), np.maximum.reduceat(t, firsts)
    shared = np.minimum(high[:-1], high[1:]) - np.maximum(low[:-1], low[1:])
    return shared, np.minimum((high - low)[:-1], (high - low)[1:])
