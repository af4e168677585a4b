"""The few numbers by which a set is compared with the others of its sweep."""

from collections.abc import Iterator
from typing import NamedTuple

from nvmwf.support.arrays import Columns


class Quantity(NamedTuple):
    """`sampled` is NaN without runs, and for a passage if some runs have not arrived."""

    quantity: str
    exact: float
    sampled: float
    sampled_se: float


def quantities(curves: Columns, passage: Columns | None) -> Iterator[Quantity]:
    """Take a set's sampled and exact moments, and its table of passages if it has one."""
    for name in ("mean", "variance"):
        columns = (f"exact_{name}", name, f"{name}_se")
        yield Quantity(name, *(float(curves[column][-1]) for column in columns))
    if passage is not None:
        for name, columns in {
            "passage_mean": ("mean", "sampled_mean", "sampled_mean_se"),
            "upper_probability": ("upper_probability", "sampled_upper", "sampled_upper_se"),
        }.items():
            yield Quantity(name, *(float(passage[column][0]) for column in columns))
