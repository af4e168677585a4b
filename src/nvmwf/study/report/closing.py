"""Words for people: the last lines of a run, and the texts of `snakemake --report`."""

import csv
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from nvmwf.study.plan.figures import Figure
from nvmwf.study.plan.pictures import BIAS_PICTURE, Picture
from nvmwf.study.plan.study import Study
from nvmwf.study.report import provenance, summary
from nvmwf.study.report.ranking import is_comparison
from nvmwf.study.report.summary import Row, html_text
from nvmwf.study.store.copies import copies_we_wrote
from nvmwf.study.store.keys import store_folders

_NAMED = 5
_METHODS = f"{provenance.FOLDER}/methods.md"


def adoption_hint(study: Study) -> str | None:
    """Warn before runs are drawn again only because the code has changed."""
    store = study.results / "store"
    stored = store_folders(store)
    lacking = [s for key, s in study.samplings.items() if not (store / key).exists()]
    older = (not twin for f in study.figures for _, twin in copies_we_wrote(study.results, f))
    if lacking and (any(sampling.content in stored for sampling in lacking) or any(older)):
        return (
            "Runs drawn by other code are stored here, and are kept. To use them instead of "
            "simulating again, repeat this command as nvmwf --adopt."
        )
    return None


def needs_comparison(study: Study) -> bool:
    """One fit has nothing to be compared with, but an earlier comparison must not outlive it."""
    earlier = is_comparison(study.results / "comparison.csv")
    return len(study.fits) > 1 or (len(study.fits) == 1 and earlier)


def closing_lines(
    study: Study,
    results: Path,
    pictures: Iterable[str],
    wanted: set[Path],
    is_current: Callable[[str], bool],
) -> str:
    """Return the estimates and verdicts of the files that a run `wanted`, and where those are.

    `results` is the folder as the user can find it, and `pictures` are all that the study has.
    """

    def is_made(name: str) -> bool:
        return study.results / name in wanted and is_current(name)

    lines = []
    for slug, fit in study.fits.items():
        if is_made(f"fits/{slug}.txt"):
            first, *rest = (results / f"fits/{slug}.txt").read_text(encoding="utf-8").splitlines()
            lines += [f"Fit {fit.name}: {first}", *(f"  {line}" for line in rest)]
    if len(study.fits) > 1 and is_made("comparison.csv"):
        lines += _ranking(_rows(results / "comparison.csv"))
    lines += _of_figures(study, results, is_made)
    if is_made(bias := f"plotted/{BIAS_PICTURE}.csv"):
        lines += _biases(study, _rows(results / bias))

    planned = {*map(Path, pictures)}
    is_whole = planned <= wanted and (is_made("summary.csv") or not study.figures)
    written = [f"Summary: {results / 'summary.md'}"] * is_made("summary.csv")
    written += [f"Plotted numbers: {results / 'plotted'}"] * is_whole
    written += [f"For referees: {results / provenance.FOLDER}"] * is_made(_METHODS)
    lines += filter(None, ["   ".join(written)])
    if is_whole:
        return "\n".join(lines + _files_of_study(study, results, planned))
    drawn = sorted(results / path.relative_to(study.results) for path in planned & wanted)
    return "\n".join(lines + _files_of_targets(results, drawn, is_current))


def _files_of_study(study: Study, results: Path, planned: set[Path]) -> list[str]:
    left = set(study.results.glob("figures/*.png")) - planned
    tables = [path.relative_to(study.results).as_posix() for path in _unplanned_tables(study)]
    return [
        *filter(None, [provenance.obstacle(study, results)]),
        f"Figures: {results / 'figures'}",
        *_left_over("  not part of this study", sorted(path.stem for path in left)),
        *_left_over(f"Left over in {results}", tables),
    ]


def _files_of_targets(
    results: Path, drawn: list[Path], is_current: Callable[[str], bool]
) -> list[str]:
    """Name the pictures, and what speaks of the whole study and so has fallen behind them."""
    of_whole_study = {"summary.csv": "summary.csv", _METHODS: provenance.FOLDER}
    behind = [
        str(results / shown)
        for name, shown in of_whole_study.items()
        if (results / name).exists() and not is_current(name)
    ]
    lines = (
        [f"Out of date until you run without a target: {' and '.join(behind)}"] if behind else []
    )
    return [*lines, "Figures:", *(f"  {path}" for path in drawn)] if drawn else lines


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
    from nvmwf.study.report.rows import summary_rows  # slow to import

    tables = {kind: results / name for kind, name in names.items()}
    text = summary.as_csv(summary_rows(figure.name, tables, tables.get("passage")))
    return list(csv.DictReader(text.splitlines()))


def _unplanned_tables(study: Study) -> list[Path]:
    """Return the summaries, fits and scans that an earlier study left in the results."""
    results = study.results
    found = []
    if not study.fits and is_comparison(results / "comparison.csv"):
        found.append(results / "comparison.csv")
    if not study.figures:
        found += [results / f"summary.{kind}" for kind in ("csv", "md", "html")]
    found += sorted(path for path in results.glob("fits/*.txt") if path.stem not in study.fits)
    scans = [figure.slug for figure in study.figures.values() if figure.settings.scan]
    found += sorted(path for path in results.glob("scans/*.parquet") if path.stem not in scans)
    return [path for path in found if path.is_file()]


def _left_over(heading: str, names: Sequence[str]) -> list[str]:
    more = " and more" * (len(names) > _NAMED)
    return [f"{heading}, and not updated: {', '.join(names[:_NAMED])}{more}"] if names else []


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle))


def _ranking(rows: Sequence[Row]) -> list[str]:
    lines = []
    for _, group in itertools.groupby(rows, key=lambda row: row["series"]):
        best, *others = group
        behind = ", ".join(f"{row['name']} (+{float(row['delta_aic']):.1f})" for row in others)
        lines.append(f"By AIC, {best['name']} comes before {behind}.")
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


def caption(picture: Picture, page: int) -> str:
    """Return a page's caption as one line of HTML."""
    title, panels = (picture.pages[page - 1][key] for key in ("title", "panels"))
    notes = {note for panel in panels for note in panel.get("note", "").split("; ") if note}
    text = picture.analysis.caption
    if key := picture.pages[page - 1].get("overlay"):
        text += f" Each value of {key} has a colour of its own."
    if picture.pages[page - 1].get("theory"):
        text += " Dash-dotted: the study's theory."
    if notes and picture.analysis.name in ("moments", "densities", "exponents"):
        text += f" For {'some' if len({p['note'] for p in panels}) > 1 else 'these'} parameters: "
        text += f"{'; '.join(sorted(notes))}."
    return (f"<b>{html_text(title)}</b>. " if title else "") + html_text(text)
