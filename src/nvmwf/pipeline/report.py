"""Words for people: the last lines of a run, and the texts of `snakemake --report`."""

import csv
import html
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from nvmwf.pipeline.job import Job
from nvmwf.pipeline.workflow import Workflow
from nvmwf.summary_table import HEADINGS, LEGEND, readable_row

_NAMED = 5
_CAPTIONS = {
    "moments": "Mean (above) and variance (below) against time. Circles: simulation. Solid black: "
    "the paper's approximation. Dashed: stationary value. Thin blue: exact solution.",
    "densities": "Density at several times. Circles: histogram of the runs. Bands: exact solution. "
    "Thin lines: Eq. (13). Dashed: stationary density.",
    "exponents": "Exponent of the variance: predicted, and fitted to the exact curve and the runs.",
    "passage": "First-passage time: the exact density over the histogram of the sampled times.",
    "bias": "Relative error that downscaling leaves in the variance (solid) and the mean (dashed) "
    "with infinitely many runs.",
}


def closing_lines(workflow: Workflow) -> str:
    """Return the verdicts, if the summary is up to date, and where the figures are."""
    lines = []
    if rows := _summary_rows(workflow):
        tally = Counter(row["verdict"] for row in rows).most_common()
        lines.append(f"Verdicts: {', '.join(f'{count} {verdict}' for verdict, count in tally)}")
        others = [row for row in rows if row["verdict"] != "confirmed"]
        others.sort(key=lambda row: row["verdict"] not in ("refuted", "inconclusive"))
        lines += [f"  {r['figure']} {r['set']}: {readable_row(r)[-1]}" for r in others[:_NAMED]]
        lines += [f"  and {len(others) - _NAMED} more"] * (len(others) > _NAMED)
        lines.append(f"Summary: {workflow.path('summary.md')}")
    if Path(workflow.path("figures")).is_dir():
        lines.append(f"Figures: {workflow.path('figures')}")
        planned = {Path(target) for target in workflow.targets()}
        if others_left := sorted(set(Path(workflow.path("figures")).glob("*.png")) - planned):
            names = ", ".join(path.stem for path in others_left[:_NAMED])
            more = " and more" * (len(others_left) > _NAMED)
            lines.append(f"  left there by other settings, and not updated: {names}{more}")
    return "\n".join(lines)


def caption(job: Job) -> str:
    """Return a figure's caption as one line of HTML."""
    title = job.settings["title"]
    return (f"<b>{_text(title)}</b>. " if title else "") + _text(_CAPTIONS[job.settings["kind"]])


def overview(workflow: Workflow) -> str:
    """Return the summary as HTML."""
    if workflow.outdated:
        return "<p><b>Some results do not match the config: run the workflow, then report.</b></p>"

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(line("td", readable_row(row)) for row in _summary_rows(workflow))
    legend = "".join(f"<p><b>{term}</b>: {_text(meaning)}</p>" for term, meaning in LEGEND.items())
    return f"<table>{line('th', HEADINGS)}{body}</table>{legend}"


def _text(text: str) -> str:
    return html.escape(text).replace("\\", "&#92;")


def _summary_rows(workflow: Workflow) -> list[dict[str, str]]:
    try:
        if not workflow.summary.is_current(Path(workflow.results)):
            return []
    except ValueError:  # damaged, and already reported
        return []
    with Path(workflow.path("summary.csv")).open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle))
