"""Read tables as a picture or the summary needs them. plan/pictures.py says who reads with what."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.core.formulas.approximation import paper_densities
from nvmwf.core.formulas.power_law import claim_for
from nvmwf.core.statistics.exponents import ExponentFit, compare, constant_columns
from nvmwf.core.support.arrays import Columns, split_rows, stack_rows
from nvmwf.study.sets import request_of
from nvmwf.study.tables import read_chunks, read_metadata, read_sets, run_blocks

Tables = Mapping[str, Path]
Panels = Sequence[Mapping[str, Any]]


def joined(tables: Tables, panels: Panels = ()) -> dict[str, Columns]:
    """Return, for each set, the columns of all the tables."""
    sets: dict[str, Columns] = {}
    for path in tables.values():
        for name, columns in read_sets(path).items():
            sets.setdefault(name, {}).update(columns)
    return sets


def curves(tables: Tables, panels: Panels = ()) -> dict[str, Columns]:
    """Return each set's sampled, approximate and exact moments, and its stationary ones."""
    sets = joined({x: tables[x] for x in ("moments", "analytic", "exact") if x in tables})
    metadata = read_metadata(tables["exact"])
    for name, columns in sets.items():
        constants = constant_columns(metadata["stationary"][name], metadata["zero_error"][name])
        columns |= {
            column: np.broadcast_to(x, columns["t"].shape) for column, x in constants.items()
        }
    return sets


def judged(tables: Tables, panels: Panels = ()) -> dict[str, dict[str, Any]]:
    """Return each set's exponents and verdict, as in the summary."""
    fits, metadata, rows = read_sets(tables["exponents"]), read_metadata(tables["exponents"]), {}
    for name, columns in curves(tables).items():
        request = request_of(metadata["parameters"][name], columns["t"])
        claim = claim_for(request.model, request.start, request.observable, metadata.get("window"))
        fit = ExponentFit(*(float(fits[name][field][0]) for field in ExponentFit._fields))
        rows[name] = {"method": metadata["method"][name], **compare(claim, columns, fit)}
    return rows


def scan(tables: Tables, panels: Panels = ()) -> dict[str, Any]:
    """Return each set's rows, the formulas of the user's own quantities, and notes on each."""
    metadata = read_metadata(tables["scans"])
    described = {key: metadata[key] for key in ("quantities", "notes", "unresolved")}
    return {"sets": read_sets(tables["scans"]), **described}


def densities(tables: Tables, panels: Panels = ()) -> dict[str, dict[str, Columns]]:
    """Return each set's `bins` and `curves`, with the paper's densities beside the exact one."""
    parameters, curves = read_metadata(tables["densities"])["parameters"], {}
    for name, table in read_sets(tables["density_curves"]).items():
        request = request_of(parameters[name], table["t"])
        problem = request.model, request.start, request.observable
        curves[name] = table | paper_densities(*problem, table["t"], table["value"])
    sets = read_sets(tables["densities"])
    return {name: {"bins": bins, "curves": curves[name]} for name, bins in sets.items()}


def time_averages(tables: Tables, panels: Panels = ()) -> dict[str, Columns]:
    """Return each set's table, with the first runs' own averages as the rows of `single`."""
    runs = read_sets(tables["single_averages"])
    sets = read_sets(tables["time_averages"])
    for name, table in sets.items():
        of_runs = runs[name]["msd"] if name in runs else np.empty(0)
        table["single"] = of_runs.reshape(-1, table["lag"].size)
    return sets


def trajectories(tables: Tables, panels: Panels) -> dict[str, Columns]:
    """Return each set's exact table, with the observable of its first runs as `paths`."""
    sets, parameters = read_sets(tables["exact"]), read_metadata(tables["exact"])["parameters"]
    results = tables["exact"].parent.parent
    for panel in panels:
        table = sets[panel["name"]]
        observable = request_of(parameters[panel["name"]], table["t"]).observable
        blocks = run_blocks((str(results / path) for path in panel["batches"]), table["t"].size)
        paths = (path for count, agents in blocks for path in observable(count, agents))
        table["paths"] = np.array([*itertools.islice(paths, panel["shown"])])
    return sets


def fit(tables: Tables, panels: Panels = ()) -> dict[str, Any]:
    """Return a fit's tables by name, with its origin, its notes and its times."""
    metadata = read_metadata(tables["fits"])
    found = {name: stack_rows(read_chunks(path)) for name, path in tables.items()}
    described = {key: metadata[key] for key in ("origin", "notes", "times")}
    return found | described


def bias(tables: Tables, panels: Panels = ()) -> dict[str, dict[str, Columns]]:
    """Return the bias by figure and set."""
    return {name: split_rows(t, "set") for name, t in read_sets(tables["bias"], "figure").items()}
