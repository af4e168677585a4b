"""A checked series, as arrays in the order of run and time."""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nvmwf.core.support import checks
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.fitting.jumps import UNEVEN
from nvmwf.fitting.settings import COUNTS, PATH, SAMPLES

_SECONDS_A_DAY = 86_400

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Data:
    """`values` are the column X, or y. Only samples have a `size`."""

    kind: str
    run: NDArray[np.generic]
    t: Floats
    values: NDArray[Any]
    size: Ints

    @classmethod
    def checked(cls, series: pd.DataFrame, agents: int) -> "Data":
        kind = kind_of(series)
        t = checks.finite_array("series: t", series["t"])
        size = _whole(series, "n") if kind == SAMPLES else np.full(t.size, agents)
        values = _positive(series) if kind == PATH else _whole(series, "X")
        if kind == COUNTS and "N" in series and (series["N"] != agents).any():
            raise ValueError(f"series: its column N is not {agents} throughout: check agents")
        if kind != PATH and (above := values > size).any():
            limit = "n" if kind == SAMPLES else f"agents = {agents}"
            raise ValueError(f"series: X = {values[above][0]} exceeds {limit}: check both")
        if "run" in series and series["run"].isna().any():
            raise ValueError("series: run is missing in some rows: fill it in")
        run = series["run"].to_numpy() if "run" in series else np.zeros(t.size, dtype=np.int64)

        # Rows of one time are shuffled by a fixed stream, from an order that their values fix.
        # So the order in which they came changes nothing, and they show no false trend.
        labels = pd.factorize(run, sort=True)[0]
        order = np.lexsort((size, values, t, labels))
        shuffle = np.random.default_rng(1).random(t.size)
        order = order[np.lexsort((shuffle, t[order], labels[order]))]
        data = cls(kind, run[order], t[order], values[order], size[order])
        checks.times(data.gaps)
        if kind == PATH:
            data._check_path()
        return data

    @cached_property
    def first(self) -> Mask:
        """Mark the first row of each run."""
        return np.append(True, self.run[1:] != self.run[:-1])

    @cached_property
    def last(self) -> Ints:
        """The last row of each run."""
        return np.flatnonzero(np.append(self.first[1:], True))

    @cached_property
    def gaps(self) -> Floats:
        """The time since the row before, and 0 for a run's first."""
        return np.where(self.first, 0.0, np.diff(self.t, prepend=self.t[0]))

    @cached_property
    def middles(self) -> Floats:
        """The time halfway through the gap before each row."""
        return self.t - self.gaps / 2

    @cached_property
    def moves(self) -> Ints:
        """The rows that come after a gap."""
        return np.flatnonzero(self.gaps > 0)

    @cached_property
    def at_start(self) -> Mask:
        """Mark the rows at the first time of their run."""
        return np.asarray(self.t == self.t[self.first][np.cumsum(self.first) - 1])

    @cached_property
    def typical_gap(self) -> float:
        return float(np.median(self.gaps[self.moves]))

    @cached_property
    def observed(self) -> Floats:
        """The share in each row, or y."""
        return np.asarray(self.values / (1 if self.kind == PATH else np.maximum(self.size, 1)))

    @cached_property
    def digest(self) -> str:
        """Equal for two series just if their likelihoods can be compared."""
        sizes = self.size if self.kind == SAMPLES else self.first
        arrays = (
            np.asarray(x, "<f8").tobytes() for x in (self.first, self.gaps, self.values, sizes)
        )
        return hashlib.sha256(self.kind.encode() + b"".join(arrays)).hexdigest()[:16]

    def some_times(self, most: int) -> Floats:
        """Return a column of times between the rows, from the first gap to the last."""
        middles = np.unique(self.middles[self.moves])
        ranks = np.linspace(0, 1, most) ** UNEVEN * (middles.size - 1)
        return np.asarray(middles[np.unique(np.rint(ranks)).astype(np.int64), None])

    def _check_path(self) -> None:
        changed = np.diff(self.values, prepend=np.nan) != 0
        if (twice := changed & ~self.first & (self.gaps == 0)).any():
            raise ValueError(f"series: y has two values at t = {self.t[twice][0]:g}: give run")
        if problem := checks.rounding_problem(~changed[self.moves]):
            at = self.t[self.moves][~changed[self.moves]][0]
            raise ValueError(f"series: y at t = {at:g} {problem}")


class Origin(str):
    """The date of t = 0, which remembers its rows: `attrs` outlive any change of the times.

    In a file it is plain text.
    """

    rows: pd.DataFrame

    @classmethod
    def of(cls, date: str, series: pd.DataFrame) -> "Origin":
        origin = cls(date)
        origin.rows = series[["t", "y" if "y" in series else "X"]].copy()
        return origin

    def __deepcopy__(self, memo: object) -> "Origin":
        return self  # pandas copies `attrs` at every operation


def origin_of(series: pd.DataFrame) -> str | None:
    """Return the date of t = 0, as long as t is still in days since then."""
    kind_of(series)  # which refuses what is no series
    if isinstance(origin := series.attrs.get("origin"), Origin):
        columns = [*origin.rows.columns.intersection(series.columns)]
        now, read = (pd.MultiIndex.from_frame(rows[columns]) for rows in (series, origin.rows))
        if not (now.isin(read).all() or np.array_equal(series["t"], origin.rows["t"])):
            return None
    return origin and str(origin)


def rows_during(times: NDArray[Any], during: object) -> Mask:
    """Mark the `times` within a period. A last day counts whole, and so does a month or a year."""
    is_dated = times.dtype.kind == "M"
    try:
        ends = [str(end).strip() for end in during] if isinstance(during, list | tuple) else []
        if not is_dated:
            first, last = sorted(map(float, ends))
            return np.asarray((first <= times) & (times <= last))
        begin, end = (np.datetime64(x) for x in ends if re.match(r"\d{4}(-|$)", x))
    except ValueError:
        kind = "ISO dates such as 2021-12-31" if is_dated else "numbers, as the times are"
        raise ValueError(f"during must be [first, last], both {kind}") from None
    return np.asarray((begin <= times) & (times.astype(end.dtype) <= end))


def write_series(series: pd.DataFrame, path: Path) -> dict[str, str]:
    """Save a series and nothing else. Return the arguments by which `read_series` gives it back."""
    roles = {"run": "run", "t": "time", "X": "count", "y": "value", "n": "size"}
    arguments = {roles[column]: column for column in series.columns}
    if origin := origin_of(series):
        since = np.round(series["t"].to_numpy() * _SECONDS_A_DAY * 1e6).astype("timedelta64[us]")
        series = series.assign(t=np.datetime_as_string(np.datetime64(origin) + since, "auto"))
    else:
        arguments["time_format"] = "number"
    series.to_csv(path, index=False, lineterminator="\n")
    return arguments


def calendar_times(origin: str, t: Any) -> Any:
    """Return the date and the time of day of each `t`, which is in days since `origin`."""
    return np.datetime64(origin, "s") + np.rint(t * _SECONDS_A_DAY).astype("timedelta64[s]")


def day_of(origin: str, t: float) -> str:
    return str(np.datetime_as_string(calendar_times(origin, t), "D"))


def spelt_time(t: float, origin: str | None) -> str:
    return f"t = {t:g}, on {day_of(origin, t)}" if origin else f"t = {t:g}"


def kind_of(series: object) -> str:
    """Tell how a table observes the state. With both X and y, X counts."""
    if isinstance(series, pd.DataFrame) and "t" in series and not series.empty:
        if "X" in series:
            return SAMPLES if "n" in series else COUNTS
        if "y" in series:
            return PATH
    raise ValueError("series must be a table with the columns t and X, or t and y: see read_series")


def _whole(series: pd.DataFrame, name: str) -> Ints:
    values = checks.finite_array(f"series: {name}", series[name])
    if (wrong := (values < 0) | (values != np.rint(values)) | (values > 2**53)).any():
        raise ValueError(f"series: {name} must hold whole counts, not {values[wrong][0]:g}")
    return values.astype(np.int64)


def _positive(series: pd.DataFrame) -> Floats:
    values = checks.finite_array("series: y", series["y"])
    if (wrong := values <= 0).any():
        at = f"{values[wrong][0]:g} at t = {series['t'].to_numpy()[wrong][0]:g}"
        raise ValueError(f"series: y must be above 0, not {at}: remove that row")
    return values
