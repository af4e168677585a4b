"""summary.csv, summary.md and the table of local slopes."""

import csv
import math
import re
from pathlib import Path
from typing import Any

from nvmwf.files import atomic
from nvmwf.stages.comparison import judge_sets, read_curves
from nvmwf.stages.task import Task
from nvmwf.storage import read_metadata, stack_rows
from nvmwf.summary_table import HEADINGS, LEGEND, readable_row
from nvmwf.verdict import slopes

_CURVES = ("mean", "variance", "exact_mean", "exact_variance")


def run(task: Task) -> None:
    rows, parts, sources = [], [], {}
    for figure in task.settings["figures"]:
        slug = figure["slug"]
        sets = read_curves(task.results, slug)
        for name, row in judge_sets(task.results, slug, sets).items():
            cells = {k: "" if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
            rows.append({"figure": figure["name"], "set": name, **cells})
        for name, curves in sets.items():
            local = {f"{key}_slope": slopes(curves["t"], curves[key]) for key in _CURVES}
            parts.append({"figure": slug, "set": name, "t": curves["t"], **local})
        sources[slug] = read_metadata(task.results / "moments" / f"{slug}.parquet")

    _write_csv(task.outputs[0], rows)
    _write_markdown(task.outputs[1], rows, task.fingerprint)
    inherited = {
        key: {slug: metadata[key] for slug, metadata in sources.items()}
        for key in ("parameters", "method", "seed")
    }
    task.write(2, [stack_rows(parts)], **inherited)


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as handle:
        writer = csv.DictWriter(handle, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        for row in rows:
            # The apostrophe keeps a spreadsheet from running the name as a formula.
            writer.writerow(row | {"figure": re.sub(r"^(?=\s*[-=+@])", "'", row["figure"])})


def _write_markdown(path: Path, rows: list[dict[str, Any]], fingerprint: str) -> None:
    cells = [list(HEADINGS), *([_escaped(cell) for cell in readable_row(row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    table = "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)
    legend = "\n".join(f"- **{term}**: {meaning}" for term, meaning in LEGEND.items())
    with atomic(path) as temporary:
        text = f"# Summary\n\n{table}\n\n{legend}\n\n<!-- fingerprint {fingerprint} -->\n"
        temporary.write_text(text, encoding="utf-8")


def _escaped(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;")
    text = re.sub(r"([\\`*_\[\]|$])", r"\\\1", text)
    return text.replace("~", r"\~") if text.count("~") > 1 else text  # a pair would strike out
