"""The summary as CSV, Markdown and HTML, and the numbers of a picture as CSV."""

import csv
import html
import io
import itertools
import math
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nvmwf.analyses.scans.quantities import tabulated

Row = Mapping[str, Any]  # of summary.csv, in which an empty cell means that nothing applies

TABLES = ("moments", "exponents", "analytic", "exact")  # of a figure, that its rows come from
_QUANTITIES = ("mean", "variance", "passage_mean", "upper_probability")
_CENSORED = "some runs have not arrived by the last time: raise it"
LEGEND = {
    "γ": "the exponent of the variance: predicted, then fitted to the exact curve and to the "
    "simulation (with its 99% interval) over the figure's window, or else over one that "
    "the parameters fix in advance.",
    "decades": "the longest stretch over which the exact variance's local slope is within 10% "
    "of the prediction.",
    "approx. error": "the largest relative error of the approximate variance in the window.",
    "distance": "the simulation's largest distance from the exact mean / variance, in the exact "
    "law's standard errors. Sampling noise alone gives about 3, more if a rare run is far out.",
    "verdict": "confirmed if the exact exponent is within 10% of the prediction and the simulated "
    "interval reaches that band; refuted if the exact exponent is not; inconclusive if only the "
    "simulation fails; no window if under 5 times or half a decade lie in the window; not "
    "applicable if the paper predicts nothing.",
    "sampled": "the runs' value and its standard error.",
}

_CHUNK = 10_000  # rows that are spelt at a time

Part = Mapping[str, Any]  # as `plotting.page.Page.record` notes it


class SummarySection(NamedTuple):
    """A table for people. Each line ends in its note."""

    title: str
    headings: list[str]
    lines: list[list[str]]


def rows_of(figure: str, tables: Mapping[str, Path]) -> Iterator[dict[str, Any]]:
    """Yield a row for each set of a figure, given its `TABLES` and any of its `passage`."""
    from nvmwf.study import readers  # too slow to import while planning
    from nvmwf.study.tables import read_metadata, read_sets

    sets = readers.curves(tables)
    passages = read_sets(tables["passage"]) if "passage" in tables else {}
    notes = [read_metadata(tables[x])["notes"] for x in ("exact", "passage") if x in tables]
    for name, verdict in readers.judged(tables).items():
        row = {"figure": figure, "set": name, **verdict, "last_time": float(sets[name]["t"][-1])}
        found = tabulated(sets[name], passages.get(name))
        for key in _QUANTITIES:
            columns = (f"exact_{key}", f"sampled_{key}", f"sampled_{key}_se")
            row |= dict(zip(columns, found.get(key, [math.nan] * 3)[:3], strict=True))
        row["warning"] = "; ".join(dict.fromkeys(note for each in notes for note in each[name]))
        yield {key: "" if isinstance(x, float) and math.isnan(x) else x for key, x in row.items()}


def with_exponents(rows: Sequence[Row]) -> list[Row]:
    """Return the rows of the figures in which some set has an exponent, predicted or fitted."""
    figures = {r["figure"] for r in rows if r["gamma_theory"] != "" or r["gamma_exact"] != ""}
    return [row for row in rows if row["figure"] in figures]


def with_passages(rows: Sequence[Row]) -> list[Row]:
    """Return the rows of the figures in which some set has a passage time."""
    columns = ("exact_passage_mean", "sampled_passage_mean")
    figures = {row["figure"] for row in rows if any(row[key] != "" for key in columns)}
    return [row for row in rows if row["figure"] in figures]


def rounded(row: Row, key: str, form: str = ".4g") -> str:
    return "–" if row[key] == "" else format(float(row[key]), form)


def sampled(row: Row, name: str) -> str:
    if row[f"sampled_{name}"] == "":
        return "–"
    value, error = rounded(row, f"sampled_{name}"), f"sampled_{name}_se"
    return value if row[error] == "" else f"{value} ± {rounded(row, error, '.2g')}"


def _distance(row: Row) -> str:
    return f"{rounded(row, 'mean_distance', '.1f')} / {rounded(row, 'variance_distance', '.1f')}"


def _exponent_cells(row: Row) -> dict[str, str]:
    simulated = rounded(row, "gamma_simulated", ".2f")
    if row["gamma_low"] != "":
        simulated += f" ({rounded(row, 'gamma_low', '.2f')} to {rounded(row, 'gamma_high', '.2f')})"
    return {
        "verdict": row["verdict"],
        "method": row["method"],
        "regime": row["regime"],
        "γ theory": rounded(row, "gamma_theory", ".3g"),
        "γ exact": rounded(row, "gamma_exact", ".3f"),
        "γ simulated": simulated,
        "decades": rounded(row, "decades", ".1f"),
        "approx. error": rounded(row, "approximation_error", ".0%"),
        "distance": _distance(row),
        "note": row["note"],
    }


def _passage_cells(row: Row) -> dict[str, str]:
    return {
        "mean time": rounded(row, "exact_passage_mean"),
        "sampled time": sampled(row, "passage_mean"),
        "P(upper)": rounded(row, "exact_upper_probability"),
        "sampled P(upper)": sampled(row, "upper_probability"),
        "note": _CENSORED if int(row["runs"]) and row["sampled_passage_mean"] == "" else "",
    }


def _last_time_cells(row: Row) -> dict[str, str]:
    return {
        "mean": rounded(row, "exact_mean"),
        "sampled mean": sampled(row, "mean"),
        "variance": rounded(row, "exact_variance"),
        "sampled variance": sampled(row, "variance"),
        "t": rounded(row, "last_time"),
        "method": row["method"],
        "distance": _distance(row),
        "note": row["note"],
    }


def sections_of(rows: Sequence[Row], about_exponent: Container[str]) -> Iterator[SummarySection]:
    """Yield the tables that this study has something to put into.

    Only the figures that are `about_exponent` get verdicts.
    """
    judged = with_exponents([row for row in rows if row["figure"] in about_exponent])
    figures = {row["figure"] for row in judged}
    kinds: list[tuple[str, Callable[[Row], dict[str, str]], list[Row]]] = [
        ("Exponents", _exponent_cells, judged),
        ("First passage", _passage_cells, with_passages(rows)),
        ("At the last time", _last_time_cells, [r for r in rows if r["figure"] not in figures]),
        ("Warnings", lambda row: {"note": row["warning"]}, [r for r in rows if r["warning"]]),
    ]
    for title, cells, of_kind in kinds:
        if of_kind:
            table = [{"figure": row["figure"], "set": row["set"], **cells(row)} for row in of_kind]
            shown = [key for key in table[0] if any(line[key].strip("–/ ") for line in table)]
            headings = [key for key in shown if key != "note"] + ["note"]
            yield SummarySection(
                title, headings, [[line[key] for key in headings] for line in table]
            )


def _legend(sections: Sequence[SummarySection]) -> dict[str, str]:
    headings = [heading for section in sections for heading in section.headings]
    return {
        term: text for term, text in LEGEND.items() if any(h.startswith(term) for h in headings)
    }


def as_plain_text(name: str) -> str:
    """Quote a name that a spreadsheet would run as a formula."""
    return re.sub(r"^(?=\s*[-=+@])", "'", name)


def as_csv(rows: Sequence[dict[str, Any]], name: str = "figure") -> str:
    """`name` is the column that holds a user's text."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {name: as_plain_text(row[name])} for row in rows)
    return text.getvalue()


def as_markdown(sections: Sequence[SummarySection]) -> str:
    parts = ["# Summary"]
    for title, headings, lines in sections:
        cells = [headings, *([*map(markdown_text, line)] for line in lines)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        table = "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)
        parts += [f"## {title}", table]
    parts.append("\n".join(f"- **{term}**: {text}" for term, text in _legend(sections).items()))
    return "\n\n".join(filter(None, parts)) + "\n"


def as_html(sections: Sequence[SummarySection]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        *cells, note = (html_text(cell).replace(",", ",<wbr>") for cell in cells)
        text = "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"
        if note and tag == "td":  # too long for a column
            text += f'<tr class="note"><td></td><td colspan="{len(cells) - 1}">{note}</td></tr>'
        return text

    parts = []
    for title, headings, lines in sections:
        body = "\n".join(line("td", cells) for cells in lines)
        parts.append(f"<h4>{title}</h4><table>{line('th', headings)}{body}</table>")
    parts += [
        f"<p><b>{term}</b>: {html_text(text)}</p>" for term, text in _legend(sections).items()
    ]
    return "".join(parts) + "\n"


def html_text(text: str) -> str:
    escaped = html.escape(text).replace("\\", "&#92;")
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;")
    text = re.sub(r"([\\`*_\[\]|$])", r"\\\1", text)
    return text.replace("~", r"\~") if text.count("~") > 1 else text  # a pair would strike out


def write_plotted(path: Path, parts: Sequence[Part]) -> None:
    """Write one header, and the rows of each part. A cell is empty where there is no number."""
    keys = [*dict.fromkeys(key for part in parts for key in part["swept"])]
    names = [*dict.fromkeys(name for part in parts for name in part["columns"])]
    # A parameter may be called f, as the frequency is.
    headings = [f"swept_{key}" if key in names else key for key in keys]
    with path.open("w", encoding="utf-8", newline="") as handle:
        writer = csv.writer(handle, lineterminator="\n")
        writer.writerow(["set", *map(as_plain_text, headings), *names])
        for part in parts:
            swept = (part["swept"].get(key, "") for key in keys)
            numbers = [np.nan if isinstance(value, str) else value for value in swept]
            columns = [part["columns"].get(name, np.nan) for name in names]
            writer.writerows(_rows([part["set"], *numbers, *columns]))


def _rows(columns: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns))
    chunks = (slice(first, first + _CHUNK) for first in range(0, arrays[0].size, _CHUNK))
    return itertools.chain.from_iterable(
        zip(*(_cells(column[rows]) for column in arrays), strict=True) for rows in chunks
    )


def _cells(column: np.ndarray) -> list[Any]:
    if column.dtype.kind in "fiu":
        return [*np.where(np.isfinite(column), column.astype(object), "")]
    texts = {text: as_plain_text(str(text)) for text in set(column.tolist())}
    return [texts[text] for text in column.tolist()]
