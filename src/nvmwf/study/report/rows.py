"""The rows of the summary for one figure, from its tables."""

from pathlib import Path
from typing import Any

from nvmwf.analyses.scans.estimates import tabulated
from nvmwf.study import readers
from nvmwf.study.report import summary
from nvmwf.study.store.tables import read_sets


def summary_rows(figure: str, tables: readers.Tables, passage: Path | None) -> list[dict[str, Any]]:
    sets, notes = readers.curves(tables), readers.notes(tables["exact"])
    passages, of_passages = (read_sets(passage), readers.notes(passage)) if passage else ({}, {})
    rows = []
    for name, judged in readers.judged(tables).items():
        curves = sets[name]
        measured = summary.measured(curves["t"][-1], tabulated(curves, passages.get(name)))
        warning = "; ".join(dict.fromkeys([*notes.get(name, ()), *of_passages.get(name, ())]))
        rows.append({"figure": figure, "set": name, **judged, **measured, "warning": warning})
    return summary.with_empty_cells(rows)
