# The study, and the functions that the rules use.
# Most give a function of the wildcards, which Snakemake calls for each job.
import functools
import itertools
import re
import sys
from pathlib import Path

from nvmwf.study import internals
from nvmwf.study import tasks
from nvmwf.study.reruns import Reruns, is_from_the_future
from nvmwf.study.launch import load_study
from nvmwf.study.plan import needs
from nvmwf.study.plan.pictures import BIAS_PICTURE
from nvmwf.study.report.closing import caption, closing_lines
from nvmwf.study.store import BATCHES, PASSAGES, PATHS, set_of, store_key, stored_parts

ROOT = Path(workflow.snakefile).resolve().parents[2]
ENVIRONMENT = str(ROOT / "environment.yml")
INVOCATION = internals.invocation_of(workflow)
STUDY = load_study(INVOCATION, config, ROOT / "config.yaml")
RESULTS = STUDY.results
TASKS = tasks.Tasks(rules)

rerun_if_stale = Reruns(workflow, TASKS, [fit.file for fit in STUDY.fits.values()]).rerun_if_stale


def task(name, *keys, code=tasks.TABLES, script=None, **settings):
    """Give a rule's task, which has these config `keys` and what the `settings` give."""
    script = ROOT / f"workflow/scripts/{script or name}.py"
    return TASKS.declare(name, {key: setting(key) for key in keys} | settings, code, script)


def setting(key):
    """Give the value of a config key for the job's figure or fit."""
    return lambda w: getattr((fit_of(w) if hasattr(w, "fit") else figure_of(w)).settings, key)


def planned(table, key):
    """Look up a name that the user may have mistyped."""
    if key not in table:
        sys.exit(f"error: the study has no {key}: it has {', '.join([*table][:10]) or 'none'}")
    return table[key]


def figure_of(wildcards):
    return planned(STUDY.figures, wildcards.figure)


def fit_of(wildcards):
    return STUDY.fits[wildcards.fit]


def one_of(names):
    """Return a wildcard constraint that admits just these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def limits(need, *given):
    """Return the memory and the minutes of a job on a cluster, which grow with each attempt."""
    need = functools.cache(functools.partial(need, *given, STUDY))
    return {
        "mem_mb": lambda wildcards, attempt: attempt * need(**wildcards).megabytes,
        "runtime": lambda wildcards, attempt: attempt * need(**wildcards).minutes,
    }


def if_current(category):
    """Give a category of the report, and refuse to pack a result that is out of date."""

    def checked(wildcards, output):
        if markup := re.search("</script|<!--", output[0], re.IGNORECASE):
            sys.exit(f"error: results: a report cannot hold a path with {markup[0]}: rename it")
        if not TASKS.is_current(output[0]):
            sys.exit(f"error: {output[0]} is out of date: run the workflow, then report")
        return category

    return checked


def print_closing_lines():
    shown = RESULTS.absolute() if INVOCATION.has_changed_folder else RESULTS
    wanted = internals.wanted_files(workflow)
    if lines := closing_lines(STUDY, shown, pictures(STUDY.pictures), wanted, TASKS.is_current):
        print(lines)


# Runs. `folder` is PATHS or PASSAGES.


def runs_of(figure, set):
    """Give all batches of a set, such as runs_of("fig4", "alpha~2"). Both may hold wildcards."""

    def paths(wildcards):
        found = planned(STUDY.figures, figure.format(**wildcards))
        name = planned(found.sets, ",".join(Path(set.format(**wildcards)).parts)).name
        if not (runs := found.batches(PATHS, name)):
            sys.exit(f"error: {found.name} has no runs: set runs above 0")
        return [str(TASKS.results / path) for path in runs]

    return paths


def batches(folder):
    """Give the batches of every set of the figure."""
    return lambda wildcards: [str(RESULTS / path) for path in figure_of(wildcards).batches(folder)]


def sets(folder=None):
    """Give the figure's parameter sets; with a `folder`, also how their runs are drawn."""
    return lambda wildcards: figure_of(wildcards).described(folder)


def surplus_batches(slug):
    """Yield the batches that are no longer current. A user's backups of them stay."""
    figure, results = STUDY.figures[slug], TASKS.results
    for folder in (PATHS, PASSAGES):
        current = {results / path for path in figure.batches(folder)}
        for path in {*(results / folder / slug).glob(BATCHES)} - current:
            place = (tasks.sealed_task(path) or {}).get("place", "")
            if set_of(path, results) in figure.sets or results / place == path.parent:
                yield path


def sampling(folder, wildcards):
    """Return how the job's set is sampled, and which of its runs are the job's batch."""
    each = planned(figure_of(wildcards).sets, ",".join(Path(wildcards.set).parts))
    found, index = planned(each.samplings, folder), int(wildcards.batch)
    if index >= len(found.batches):
        sys.exit(f"error: {each.name} has {len(found.batches)} batches, from batch-00000")
    return found, found.batches[index]


def sampling_task(name, folder):
    return task(
        name,
        recipe=lambda w: sampling(folder, w)[0].recipe,
        runs=lambda w: [sampling(folder, w)[1][end] for end in (0, -1)],
        place=lambda w: f"{folder}/{w.figure}/{w.set}",
        code=tasks.RUNS,
        script="simulate",
    )


def is_forced(name):
    """Tell whether the user forces the job. With `output`, a change of this reruns nothing."""
    return lambda w, output: internals.is_forced_by_user(workflow, getattr(rules, name), output[0])


def sampling_message(name, folder, what):
    """Give words such as "Simulating fig7, eta = -1: runs 0 to 999 by graded"."""

    def text(w, output):
        (found, runs), told = sampling(folder, w), TASKS.of_file(output[0])
        values = [part.replace("~", " = ") for part in Path(w.set).parts if part != "base"]
        doing = f"{', '.join([w.figure, *values])}: {what} {runs[0]} to {runs[-1]}"
        doing += f" by {found.recipe['method']}"
        stored, _ = stored_parts(TASKS.results / "store" / store_key(found.recipe, told), runs)
        if stored and not is_forced(name)(w, output):
            return f"Gathering {doing}, simulating only those that are not stored"
        return f"Simulating {doing}"

    return text


def with_quantities(runs):
    """Give the `runs` only if the figure has quantities of its own."""
    return lambda wildcards: runs(wildcards) if setting("quantities")(wildcards) else []


# Fits, and the study as a whole.


def fits_to_compare(wildcards):
    if len(STUDY.fits) < 2:
        sys.exit("error: a comparison needs two fits of the same rows: add them under fits")
    return expand(rules.fit.output.fits, fit=STUDY.fits)


def surplus_series(_):
    """Yield the series of removed fits, and the whole files that 1.3.0 listed in .written."""
    folder, current = TASKS.results / "provenance", {*map(Path, rules.provenance.output)}
    yield from set(filter(tasks.sealed_task, folder.glob("*.csv"))) - current
    for record in [*folder.rglob(".written/*")]:
        yield from {record, record.parents[1] / record.name} - current


# Pictures. The wildcard `figure` of the rules figure and page is a picture's file name.


def picture(wildcards):
    return STUDY.pictures[wildcards.figure]


def drawn_from(wildcards):
    return [str(RESULTS / path) for path in picture(wildcards).inputs]


def drawing_task(name):
    """Give the task of a picture's PDF, or of the later page that the wildcards name."""

    def pages(wildcards):
        every = picture(wildcards).pages
        later = {f"page {number}": [page] for number, page in enumerate(every[1:], start=2)}
        return planned(later, f"page {wildcards.page}") if name == "page" else every

    def kind(w):
        drawn = picture(w)
        told = {key: getattr(drawn.analysis, key) for key in ("reading", "drawing", "rank")}
        return told | {"tables": drawn.tables, "caption": caption(drawn.analysis, pages(w)[0])}

    return task(name, pages=pages, kind=kind, code=tasks.PICTURES, script="figure")


def surplus_pages(stem):
    numbers = itertools.count(len(STUDY.pictures[stem].pages) + 1)
    later = (TASKS.results / f"figures/{stem}.page{number}.png" for number in numbers)
    return itertools.takewhile(tasks.sealed_task, later)


def pictures(stems):
    """Return every file of the pictures with these names."""
    files = expand(rules.figure.output, figure=stems)
    for stem in stems:
        later = range(2, len(STUDY.pictures[stem].pages) + 1)
        files += expand(rules.page.output, figure=stem, page=later)
    return files


def pictures_of(name):
    """Return every file of the pictures of one figure or fit, with the bias of any downscaling."""
    stems = [stem for stem, shown in STUDY.pictures.items() if shown.figure == name]
    return pictures(stems + [BIAS_PICTURE] * (name in STUDY.downscaled))
