"""Join a figure's simulated, approximate and exact tables for drawing and judging."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.formulas.claim import claim_for
from nvmwf.observable import observe
from nvmwf.statistics.comparison import compare
from nvmwf.statistics.exponents import ExponentFit
from nvmwf.study.sets import ParameterSet
from nvmwf.study.storage.batches import run_blocks
from nvmwf.study.storage.tables import read_chunks, read_metadata, read_sets
from nvmwf.support.arrays import Columns, stack_rows

ADOPTED = "runs adopted from other code"


def read_curves(moments: str, analytic: str, exact: str) -> dict[str, Columns]:
    """Return, for each set, the columns of all three tables, and its `settled` moments."""
    sampled, approximate, solved = map(read_sets, (moments, analytic, exact))
    settled = read_metadata(exact)["stationary"]
    return {
        name: sampled[name]
        | approximate[name]
        | solved[name]
        | {"settled": np.array(settled[name] or [np.nan] * 2)}
        for name in sampled
    }


def judge_sets(sets: dict[str, Columns], exponents: str) -> dict[str, dict[str, Any]]:
    """Return the summary's row for each set of `read_curves`."""
    fits, metadata, rows = read_sets(exponents), read_metadata(exponents), {}
    for name, curves in sets.items():
        values = ParameterSet.of(metadata["parameters"][name])
        claim = claim_for(values.model, values.start, values.alpha)
        fit = ExponentFit(*(float(fits[name][field][0]) for field in ExponentFit._fields))
        rows[name] = {"method": metadata["method"][name], **compare(claim, curves, fit)}
        if name in metadata.get("adopted", ()):
            rows[name]["note"] = "; ".join(filter(None, [rows[name]["note"], ADOPTED]))
    return rows


def read_time_averages(averaged: str, single: str) -> dict[str, Columns]:
    """Return each set's table, with the first runs' own averages as the rows of `single`."""
    runs = read_sets(single)
    return {
        name: table | {"single": runs[name]["msd"].reshape(-1, table["lag"].size)}
        for name, table in read_sets(averaged).items()
    }


def read_fit(**tables: str) -> dict[str, Any]:
    """Return a fit's tables by name, with its origin and its notes."""
    metadata = read_metadata(tables["fits"])
    found = {name: stack_rows(read_chunks(path)) for name, path in tables.items()}
    return found | {key: metadata[key] for key in ("origin", "notes")}


def read_trajectories(
    exact: str, batches: list[str], runs: int, keys: dict[str, str]
) -> dict[str, Columns]:
    """Return each set's exact table, with the observable of its first `runs` as `paths`."""
    tables, parameters = read_sets(exact), read_metadata(exact)["parameters"]
    for name, table in tables.items():
        own = (path for path in batches if Path(path).parent.name == keys[name])
        rows = (
            row
            for count, agents in run_blocks(own, table["t"].size)
            for row in observe(count, agents, parameters[name]["alpha"])
        )
        table["paths"] = np.array([*itertools.islice(rows, runs)])
    return tables
