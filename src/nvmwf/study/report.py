"""Words for people: the last lines of a run, and the texts of `snakemake --report`."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from nvmwf.study.pictures import Picture
from nvmwf.study.plan import Study
from nvmwf.study.storage.copies import own_copies
from nvmwf.study.storage.store import store_folders
from nvmwf.study.summary import html_text

_NAMED = 5
_CAPTIONS = {
    "moments": "Mean and variance against time. Circles: simulation. Solid black: "
    "the paper's approximation. Dashed: stationary value for large N. Dotted: that of the finite "
    "chain, where it differs. Thin blue: exact solution. Bars: one standard error, where it "
    "exceeds the circle.",
    "trajectories": "Single runs, over the exact mean and a band of one standard deviation.",
    "densities": "Density at several times. Circles: histogram of the runs. Bands: exact solution. "
    "Thin lines: Eq. (13). Dashed: stationary density. All are averaged over the same bins.",
    "exponents": "Exponent of the variance: predicted, and fitted to the exact curve and the runs.",
    "passage": "First-passage time: the exact density over the histogram of the sampled times.",
    "spectrum": "One-sided power spectrum. Welch's estimate from the runs; in blue its exact mean, "
    "with aliasing and the window; dashed, the exact spectrum. A straight line marks where that "
    "is within 10% of the predicted slope.",
    "time_averages": "Above: the time-averaged squared displacement of single runs, its mean and "
    "exact mean, and the ensemble's squared displacement from the start. Below: the "
    "ergodicity-breaking parameter, the time average's variance over its squared mean.",
    "fit": "(a) The series, its state and a forecast. Middle: the posterior, under the estimate "
    "and its 95% profile interval. Below: one-step residuals, standard normal under the model.",
    "bias": "Relative error that downscaling leaves in the variance (solid) and the mean (dashed) "
    "with infinitely many runs.",
}


def adoption_hint(study: Study) -> str | None:
    """Warn before runs are drawn again only because the code has changed."""
    store = study.results / "store"
    stored = store_folders(store)
    lacking = [s for key, s in study.samplings.items() if not (store / key).exists()]
    older = (not twin for f in study.figures for _, twin in own_copies(study.results, f))
    if lacking and (any(sampling.content in stored for sampling in lacking) or any(older)):
        return (
            "Runs drawn by other code are stored here, and are kept. To use them instead of "
            "simulating again, repeat this command as nvmwf --adopt."
        )
    return None


def closing_lines(study: Study, planned: Iterable[str], is_current: Callable[[str], bool]) -> str:
    """Return the estimates and verdicts that are up to date, and where the figures are."""
    lines, results = [], study.results
    for slug, fit in study.fits.items():
        if is_current(f"fits/{slug}.txt"):
            first, *rest = (results / f"fits/{slug}.txt").read_text(encoding="utf-8").splitlines()
            lines += [f"Fit {fit.name}: {first}", *(f"  {line}" for line in rest)]
    if study.figures and is_current("summary.csv"):
        with (results / "summary.csv").open(encoding="utf-8", newline="") as handle:
            rows = list(csv.DictReader(handle))
        tally = Counter(row["verdict"] for row in rows).most_common()
        lines.append(f"Verdicts: {', '.join(f'{count} {verdict}' for verdict, count in tally)}")
        others = [row for row in rows if row["verdict"] != "confirmed"]
        others.sort(key=lambda row: row["verdict"] not in ("refuted", "inconclusive"))
        lines += [f"  {r['figure']} {r['set']}: {_explained(r)}" for r in others[:_NAMED]]
        lines += [f"  and {len(others) - _NAMED} more"] * (len(others) > _NAMED)
        lines.append(f"Summary: {results / 'summary.md'}")
    if (figures := results / "figures").is_dir():
        lines.append(f"Figures: {figures}")
        if left := sorted(set(figures.glob("*.png")) - set(map(Path, planned))):
            names = ", ".join(path.stem for path in left[:_NAMED])
            more = " and more" * (len(left) > _NAMED)
            lines.append(f"  not part of this study, and not updated: {names}{more}")
    return "\n".join(lines)


def _explained(row: dict[str, str]) -> str:
    return row["verdict"] + (f" ({row['note']})" if row["note"] else "")


def caption(picture: Picture, page: int) -> str:
    """Return a page's caption as one line of HTML."""
    title, panels = (picture.pages[page - 1][key] for key in ("title", "panels"))
    notes = {note for panel in panels for note in panel.get("note", "").split("; ") if note}
    text = _CAPTIONS[picture.kind]
    if notes and picture.kind in ("moments", "densities", "exponents"):
        text += f" For {'some' if len({p['note'] for p in panels}) > 1 else 'these'} parameters: "
        text += f"{'; '.join(sorted(notes))}."
    return (f"<b>{html_text(title)}</b>. " if title else "") + html_text(text)
