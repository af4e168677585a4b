"""Join a figure's simulated, approximate and exact tables, and judge each set."""

from typing import Any

from nvmwf.formulas.claim import claim_for
from nvmwf.statistics.comparison import compare
from nvmwf.statistics.exponents import ExponentFit
from nvmwf.study.sets import ParameterSet
from nvmwf.study.storage.tables import read_metadata, read_sets
from nvmwf.support.arrays import Columns


def read_curves(moments: str, analytic: str, exact: str) -> dict[str, Columns]:
    """Return, for each set, the columns of all three tables."""
    sampled, approximate, solved = map(read_sets, (moments, analytic, exact))
    return {name: sampled[name] | approximate[name] | solved[name] for name in sampled}


def judge_sets(sets: dict[str, Columns], exponents: str) -> dict[str, dict[str, Any]]:
    """Return the summary's row for each set of `read_curves`."""
    fits, metadata, rows = read_sets(exponents), read_metadata(exponents), {}
    for name, curves in sets.items():
        values = ParameterSet.of(metadata["parameters"][name])
        claim = claim_for(values.model, values.start, values.alpha)
        fit = ExponentFit(*(float(fits[name][field][0]) for field in ExponentFit._fields))
        rows[name] = {"method": metadata["method"][name], **compare(claim, curves, fit)}
    return rows
