"""Words for people: the last lines of a run, and the captions of `snakemake --report`."""

import csv
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from nvmwf.study.plan.figures import Figure
from nvmwf.study.plan.pictures import BIAS_PICTURE, Analysis
from nvmwf.study.plan.study import Study
from nvmwf.study.report import summary
from nvmwf.study.report.summary import Row, html_text

_NAMED = 5
_METHODS = "provenance/methods.md"


def closing_lines(
    study: Study,
    results: Path,
    pictures: Iterable[str],
    wanted: set[Path],
    is_current: Callable[[Path], bool],
) -> str:
    """Return the estimates and verdicts of the files that a run `wanted`, and where those are.

    `results` is the folder as the user can find it, and `pictures` are all that the study has.
    """

    def is_made(name: str) -> bool:
        return study.results / name in wanted and is_current(study.results / name)

    lines = []
    for slug, fit in study.fits.items():
        if is_made(f"fits/{slug}.txt"):
            first, *rest = (results / f"fits/{slug}.txt").read_text(encoding="utf-8").splitlines()
            lines += [f"Fit {fit.name}: {first}", *(f"  {line}" for line in rest)]
    if is_made("comparison.csv"):
        lines += _ranking(_rows(results / "comparison.csv"))
    lines += _of_figures(study, results, is_made)
    if is_made(bias := f"plotted/{BIAS_PICTURE}.csv"):
        lines += _biases(study, _rows(results / bias))

    planned = {*map(Path, pictures)}
    is_whole = planned <= wanted and (is_made("summary.csv") or not study.figures)
    written = [f"Summary: {results / 'summary.md'}"] * is_made("summary.csv")
    written += [f"Plotted numbers: {results / 'plotted'}"] * is_whole
    written += [f"For referees: {results / 'provenance'}"] * is_made(_METHODS)
    lines += filter(None, ["   ".join(written)])
    if is_whole:
        lines.append(f"Figures: {results / 'figures'}")
        return "\n".join(lines + _left_over(study, results, wanted))
    # These speak of the whole study, and so fall behind a single figure.
    behind = [
        str(results / name.partition("/")[0])
        for name in ("summary.csv", _METHODS)
        if (results / name).exists() and not is_current(study.results / name)
    ]
    if behind:
        lines.append(f"Out of date until you run without a target: {' and '.join(behind)}")
    drawn = [f"  {results / path.relative_to(study.results)}" for path in sorted(planned & wanted)]
    return "\n".join(lines + ["Figures:"] * bool(drawn) + drawn)


def _left_over(study: Study, results: Path, wanted: set[Path]) -> list[str]:
    """Name the pictures, summaries, fits and scans that an earlier study left in the results."""
    kinds = ("figures/*.png", "summary.*", "comparison.csv", "fits/*.txt", "scans/*.parquet")
    paths = (path for kind in kinds for path in sorted(study.results.glob(kind)))
    left = [path.relative_to(study.results).as_posix() for path in paths if path not in wanted]
    named = ", ".join(left[:_NAMED]) + " and more" * (len(left) > _NAMED)
    return [f"Left over in {results}, and not updated: {named}"] if left else []


def _of_figures(study: Study, results: Path, is_made: Callable[[str], bool]) -> list[str]:
    """Return the verdicts, or whatever else each figure is about."""
    rows = _rows(results / "summary.csv") if is_made("summary.csv") else None
    judged: list[Row] = []
    lines, warned = [], []
    for figure in study.figures.values():
        if rows is None:
            of_figure = _rows_without_summary(figure, results, is_made)
        else:
            of_figure = [row for row in rows if row["figure"] == summary.as_plain_text(figure.name)]
        with_exponents = summary.with_exponents(of_figure) if figure.is_about_exponent else []
        judged += with_exponents
        if figure.settings.scan and is_made(table := f"scans/{figure.slug}.parquet"):
            sets = len(figure.sets)
            lines.append(f"Scan of {figure.settings.scan}, {sets} sets: {results / table}")
        elif of_figure and (summary.with_passages(of_figure) or not with_exponents):
            lines += _values(figure.name, of_figure)
        warned += [f"  {r['figure']} {r['set']}: {r['warning']}" for r in of_figure if r["warning"]]
    return [*_verdicts(judged), *lines, *_first(warned, "Warnings:")]


def _biases(study: Study, rows: Sequence[Row]) -> list[str]:
    """Give the largest bias of each figure that uses `downscale`."""
    lines = []
    for slug, figure in study.downscaled.items():
        mean, variance = (
            max(abs(float(row[f"{moment}_bias"])) for row in rows if row["figure"] == slug)
            for moment in ("mean", "variance")
        )
        lines.append(f"  {figure.name}: {variance:.0%} in the variance, {mean:.1%} in the mean")
    return ["Largest bias of downscaling:", *lines]


def _rows_without_summary(
    figure: Figure, results: Path, is_made: Callable[[str], bool]
) -> list[dict[str, str]]:
    """Return the rows of a figure that was made alone. The summary needs all figures."""
    kinds = [*summary.TABLES, *["passage"] * bool(figure.settings.passage)]
    names = {kind: f"{kind}/{figure.slug}.parquet" for kind in kinds}
    if not all(map(is_made, names.values())):
        return []
    tables = {kind: results / name for kind, name in names.items()}
    text = summary.as_csv([*summary.rows_of(figure.name, tables)])
    return list(csv.DictReader(text.splitlines()))


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle))


def _ranking(rows: Sequence[Row]) -> list[str]:
    lines = []
    for _, group in itertools.groupby(rows, key=lambda row: row["series"]):
        best, *others = group
        behind = ", ".join(f"{row['name']} (+{float(row['delta_aic']):.1f})" for row in others)
        lines += [f"By AIC, {best['name']} comes before {behind}."] * bool(others)
    return lines or ["No two fits are of the same rows, so none are compared."]


def _verdicts(rows: Sequence[Row]) -> list[str]:
    if not any(row["gamma_theory"] for row in rows):
        return _first([f"  {r['figure']} {r['set']}: {_exponent(r)}" for r in rows], "Exponents:")
    tally = Counter(row["verdict"] for row in rows).most_common()
    others = [row for row in rows if row["verdict"] != "confirmed"]
    others.sort(key=lambda row: row["verdict"] not in ("refuted", "inconclusive"))
    heading = f"Verdicts: {', '.join(f'{count} {verdict}' for verdict, count in tally)}"
    return _first([f"  {r['figure']} {r['set']}: {_explained(r)}" for r in others], heading) or [
        heading
    ]


def _values(figure: str, rows: Sequence[Row]) -> list[str]:
    """Give a figure's passage times or else its last means."""
    if summary.with_passages(rows):
        lines = [
            f"  {row['set']}: mean time {_both(row, 'passage_mean')}, "
            f"upper end {_both(row, 'upper_probability')}"
            for row in rows
        ]
        return _first(lines, f"First passage in {figure}:")
    lines = [f"  {row['set']}: {_both(row, 'mean')}" for row in rows]
    return _first(lines, f"Mean of {figure} at t = {summary.rounded(rows[0], 'last_time')}:")


def _first(lines: list[str], heading: str) -> list[str]:
    more = [f"  and {len(lines) - _NAMED} more"] if len(lines) > _NAMED else []
    return [heading, *lines[:_NAMED], *more] if lines else []


def _both(row: Row, name: str) -> str:
    exact = summary.rounded(row, f"exact_{name}")
    return f"{exact} (runs: {summary.sampled(row, name)})" if row[f"sampled_{name}"] else exact


def _exponent(row: Row) -> str:
    exact, runs = (summary.rounded(row, f"gamma_{key}", ".2f") for key in ("exact", "simulated"))
    return f"gamma = {exact}" + (f" (runs: {runs})" if row["gamma_simulated"] else "")


def _explained(row: Row) -> str:
    verdict = _exponent(row) if row["gamma_exact"] and not row["gamma_theory"] else row["verdict"]
    return str(verdict) + (f" ({row['note']})" if row["note"] else "")


def caption(kind: Analysis, page: Row) -> str:
    """Return a page's caption as one line of HTML."""
    text, notes = kind.caption, {panel.get("note", "") for panel in page["panels"]}
    if key := page.get("overlay"):
        text += f" Each value of {key} has a colour of its own."
    if "slope" in page.get("moments", ()):
        text += " The local exponent is that of the variance; long dashes are the predicted one."
    if page.get("theory"):
        text += " Dash-dotted: the study's theory."
    if any(notes) and kind.name in ("moments", "densities", "exponents"):
        said = sorted({part for note in notes if note for part in note.split("; ")})
        text += f" For {'some' if len(notes) > 1 else 'these'} parameters: {'; '.join(said)}."
    return (f"<b>{html_text(page['title'])}</b>. " if page["title"] else "") + html_text(text)
