"""Array types, and tables as dicts of columns."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Columns = dict[str, NDArray[Any]]
Frame: TypeAlias = "pandas.DataFrame"

# Added to probabilities that may be 0, to keep them clear of subnormal numbers, which are slow.
OFFSET = 1e-250


def as_frame(columns: Mapping[str, Any], **attrs: Any) -> Frame:
    """Return a public function's table. Only here is pandas imported, which a job does without."""
    import pandas

    table = pandas.DataFrame({**columns}, copy=False)
    table.attrs.update(attrs)
    return table


def stack_rows(parts: Iterable[Mapping[str, Any]]) -> Columns:
    """Join tables end to end; a scalar stands for a constant column."""

    def filled(part: Mapping[str, Any]) -> Columns:
        # As objects, the rows of a constant text share it.
        columns = (
            np.array(x, object if isinstance(x, str) else None, ndmin=1) for x in part.values()
        )
        return dict(zip(part, np.broadcast_arrays(*columns), strict=True))

    tables = [*map(filled, parts)]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def select_rows(table: Columns, chosen: Bools | slice) -> Columns:
    return {name: column[chosen] for name, column in table.items()}


def split_rows(table: Columns, key: str) -> dict[str, Columns]:
    """Cut a table wherever the column `key` changes."""
    if not (names := table[key]).size:
        return {}
    cuts = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1), len(names)]
    return {str(names[a]): select_rows(table, slice(a, b)) for a, b in itertools.pairwise(cuts)}


def landmarks(times: Floats, most: int = 400) -> Floats:
    """Thin many rising times out, evenly on both a linear and a logarithmic scale."""
    if times.size <= most:
        return times
    ranks = [spaced(1, times.size, most // 2) for spaced in (np.linspace, np.geomspace)]
    return times[np.unique(np.rint(ranks)).astype(np.int64) - 1]


def safe_log(values: Floats) -> Floats:
    """Return the logarithm, which is minus infinity at 0, without NumPy's warning."""
    return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)


def log_sum(logs: Floats) -> float:
    """Return the log of the sum of exp(`logs`). For short arrays it is quicker than SciPy's."""
    largest = float(logs.max())
    return (
        largest + math.log(np.exp(logs[logs > largest - 50] - largest).sum())
        if largest > -math.inf
        else largest
    )
