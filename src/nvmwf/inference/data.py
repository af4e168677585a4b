"""A checked series, as arrays in the order of run and time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nvmwf.models.base import MAX_SPAN
from nvmwf.support import checks
from nvmwf.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Data:
    """`size` is None if `count` is the state itself, and not a sample of it."""

    run: NDArray[np.generic]
    t: Floats
    count: Ints
    size: Ints | None

    @classmethod
    def checked(cls, series: pd.DataFrame, agents: int) -> "Data":
        if not isinstance(series, pd.DataFrame) or not {"t", "X"} <= set(series) or series.empty:
            raise ValueError("series must be a table with the columns t and X, as from read_series")
        t = checks.finite_array("series: t", series["t"])
        count, size = (_whole(series, name) if name in series else None for name in ("X", "n"))
        assert count is not None
        if size is None and agents > MAX_SPAN:
            raise ValueError(
                f"agents must be at most {MAX_SPAN:.0e} for exact counts: give sizes n"
            )
        if size is None and "N" in series and (series["N"] != agents).any():
            raise ValueError(f"series: its column N is not {agents} throughout: check agents")
        if (above := count > (agents if size is None else size)).any():
            limit = f"agents = {agents}" if size is None else "n"
            raise ValueError(f"series: X = {count[above][0]} exceeds {limit}: check both")
        if "run" in series and series["run"].isna().any():
            raise ValueError("series: run is missing in some rows: fill it in")
        run = series["run"].to_numpy() if "run" in series else np.zeros(t.size, dtype=np.int64)
        order = np.lexsort((t, pd.factorize(run, sort=True)[0]))
        data = cls(run[order], t[order], count[order], None if size is None else size[order])
        checks.times(data.gaps)
        return data

    @cached_property
    def first(self) -> NDArray[np.bool_]:
        """Mark the first row of each run."""
        return np.append(True, self.run[1:] != self.run[:-1])

    @cached_property
    def gaps(self) -> Floats:
        """The time since the row before, and 0 for a run's first."""
        return np.where(self.first, 0.0, np.diff(self.t, prepend=self.t[0]))

    def shares(self, agents: int) -> Floats:
        return np.asarray(self.count / (agents if self.size is None else np.maximum(self.size, 1)))

    def backwards(self) -> "Data":
        size = None if self.size is None else self.size[::-1]
        return replace(self, run=self.run[::-1], t=-self.t[::-1], count=self.count[::-1], size=size)


def _whole(series: pd.DataFrame, name: str) -> Ints:
    values = checks.finite_array(f"series: {name}", series[name])
    if (wrong := (values < 0) | (values != np.rint(values)) | (values > 2**53)).any():
        raise ValueError(f"series: {name} must hold whole counts, not {values[wrong][0]:g}")
    return values.astype(np.int64)
