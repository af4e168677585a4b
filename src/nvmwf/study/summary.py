"""The summary as a CSV file, and as people read it: in Markdown, and in HTML for the report."""

import csv
import html
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

HEADINGS = (
    "figure",
    "set",
    "verdict",
    "method",
    "regime",
    "γ theory",
    "γ exact",
    "γ simulated",
    "decades",
    "approx. error",
    "distance",
    "note",
)

LEGEND = {
    "γ": "the exponent of the variance: predicted, then fitted to the exact curve and to the "
    "simulation (with its 99% interval) over a window that the parameters fix in advance.",
    "decades": "the longest stretch over which the exact variance's local slope is within 10% "
    "of the prediction.",
    "approx. error": "the largest relative error of the approximate variance in the window.",
    "distance": "the simulation's largest distance from the exact mean / variance, in the exact "
    "law's standard errors. Sampling noise alone gives about 3, more if a rare run is far out.",
    "verdict": "confirmed if the exact exponent is within 10% of the prediction and the simulated "
    "interval reaches that band; refuted if the exact exponent is not; inconclusive if only the "
    "simulation fails; no window if under 5 times or half a decade lie in the window; not "
    "applicable if the paper predicts nothing.",
}


def readable_row(row: Mapping[str, Any]) -> list[str]:
    """Round a row of summary.csv, in which an empty cell means that nothing applies."""

    def rounded(key: str, form: str) -> str:
        return "–" if row[key] == "" else format(float(row[key]), form)

    simulated = rounded("gamma_simulated", ".2f")
    if row["gamma_simulated"] != "":
        simulated += f" ({rounded('gamma_low', '.2f')} to {rounded('gamma_high', '.2f')})"
    return [
        row["figure"],
        row["set"],
        row["verdict"],
        row["method"],
        row["regime"],
        rounded("gamma_theory", ".3g"),
        rounded("gamma_exact", ".3f"),
        simulated,
        rounded("decades", ".1f"),
        rounded("approximation_error", ".0%"),
        f"{rounded('mean_distance', '.1f')} / {rounded('variance_distance', '.1f')}",
        row["note"],
    ]


def as_csv(rows: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    # The apostrophe keeps a spreadsheet from running the name as a formula.
    writer.writerows(r | {"figure": re.sub(r"^(?=\s*[-=+@])", "'", r["figure"])} for r in rows)
    return text.getvalue()


def as_markdown(rows: Sequence[dict[str, Any]]) -> str:
    cells = [list(HEADINGS), *([*map(_markdown_text, readable_row(row))] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    table = "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)
    legend = "\n".join(f"- **{term}**: {meaning}" for term, meaning in LEGEND.items())
    return f"# Summary\n\n{table}\n\n{legend}\n"


def as_html(rows: Sequence[dict[str, Any]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        *cells, note = (html_text(cell).replace(",", ",<wbr>") for cell in cells)
        text = "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"
        if note and tag == "td":  # too long for a column
            text += f'<tr class="note"><td></td><td colspan="{len(cells) - 1}">{note}</td></tr>'
        return text

    body = "\n".join(line("td", readable_row(row)) for row in rows)
    legend = "".join(f"<p><b>{term}</b>: {html_text(text)}</p>" for term, text in LEGEND.items())
    return f"<table>{line('th', HEADINGS)}{body}</table>{legend}\n"


def html_text(text: str) -> str:
    escaped = html.escape(text).replace("\\", "&#92;")
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def _markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;")
    text = re.sub(r"([\\`*_\[\]|$])", r"\\\1", text)
    return text.replace("~", r"\~") if text.count("~") > 1 else text  # a pair would strike out
