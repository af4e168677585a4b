# The study, and the functions by which the rules look things up in it.
import functools
import os
import re
import sys
from pathlib import Path

from nvmwf.study import checks, guard, needs
from nvmwf.study.config.reader import StudyError
from nvmwf.study.config.sources import module_sources, read_sources
from nvmwf.study.plan import Study
from nvmwf.study.report import adoption_hint, caption, closing_lines
from nvmwf.study.storage.copies import is_sole_copy
from nvmwf.study.storage.files import ResultError
from nvmwf.study.storage.receipts import STUDY_NAME_VARIABLE
from nvmwf.study.storage.store import PASSAGES, PATHS
from nvmwf.study.storage.usage import mark_running

ROOT = Path(workflow.snakefile).resolve().parents[2]
ENVIRONMENT = str(ROOT / "environment.yml")

try:
    given = workflow.config_settings
    if workflow.modifier.skip_configfile:  # a module with a config of its own
        layers = module_sources(config)
    elif not workflow.modifier.is_main_snakefile():
        layers = read_sources(ROOT / "config.yaml", (), (), replace=False)
    else:
        layers = read_sources(
            ROOT / "config.yaml",
            given.configfiles,
            given.config_args or (),
            given.replace_workflow_config,
        )
    STUDY = Study(layers, ROOT / "workflow/scripts/simulate.py")
    if workflow.is_main_process and (hint := adoption_hint(STUDY)):
        logger.warning(hint)
        guard.dry_run_hints.append(hint)
except (StudyError, ResultError) as error:
    sys.exit(f"error: {error}")

RESULTS = STUDY.results
os.environ[STUDY_NAME_VARIABLE] = STUDY.name
guarded = functools.partial(guard.guarded, workflow)


def one_of(names):
    """Return a wildcard constraint that admits just these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def setting(key):
    return lambda wildcards: getattr(STUDY.figures[wildcards.figure].settings, key)


def fit_setting(key):
    return lambda wildcards: getattr(STUDY.fits[wildcards.fit].settings, key)


def spare(name):
    """A figure's name is a target, so a later addition to the rules makes way for it."""
    return f"{name}_" if name in STUDY.figures or name in STUDY.fits else name


def outputs(name):
    return getattr(rules, spare(name)).output


def sets(folder=None):
    return lambda wildcards: STUDY.sets(wildcards.figure, folder)


def batches(wildcards, folder):
    planned = STUDY.batches[wildcards.figure]
    return {copy: stored for copy, stored in planned.items() if copy.startswith(folder)}


def stored(folder):
    return lambda wildcards: [RESULTS / path for path in batches(wildcards, folder).values()]


def copies(folder):
    """Whatever reads the runs also renews their copies, unless the user limits the rules."""

    def paths(wildcards):
        shown = [RESULTS / path for path in batches(wildcards, folder)]
        return [] if workflow.dag_settings.allowed_rules else [*shown, rules._tidy.output.runs]

    return paths


def planned(table, key):
    if key not in table:
        sys.exit(f"error: the study has no {key}: check the target's path against the config")
    return table[key]


def original(wildcards):
    copy = "{folder}/{figure}/{set}/batch-{batch}.parquet".format(**wildcards)
    return RESULTS / planned(STUDY.batches[wildcards.figure], copy)


def rescue(wildcards):
    """Snakemake deletes a job's output first, so runs that lie only there have to move before."""
    (copy,) = expand(rules._copy.output.runs, **wildcards)
    return rules._tidy.output.runs if is_sole_copy(Path(copy)) else []


def sampling(wildcards):
    return planned(STUDY.samplings, wildcards.key)


def anew(name):
    """Tell whether the user forces the rule. The variable carries that to a cluster's jobs."""
    if workflow.dag.forcerules & {getattr(rules, name).rule}:
        os.environ[f"NVMWF_ANEW_{name}"] = "1"
    return f"NVMWF_ANEW_{name}" in os.environ


def memory(need):
    return lambda wildcards, attempt: attempt * need(STUDY, wildcards).megabytes


def runtime(*parts):
    return lambda wildcards, attempt: attempt * sum(n(STUDY, wildcards).minutes for n in parts)


def picture(wildcards):
    return STUDY.pictures[wildcards.figure]


def later_page(wildcards):
    pages = {f"page {n}": page for n, page in enumerate(picture(wildcards).pages[1:], start=2)}
    return [planned(pages, f"page {wildcards.page}")]


def drawn_from(wildcards):
    return [RESULTS / path for path in picture(wildcards).inputs]


def own(table, key=None):
    """Give the figure's own `table` as an input; with a config `key`, only if that is set."""

    def path(wildcards):
        return expand(table, **wildcards)[0] if key is None or setting(key)(wildcards) else []

    return path


def swept(wildcards):
    return [[each.name, each.swept] for each in STUDY.figures[wildcards.figure].sets.values()]


def pictures(stems):
    files = expand(rules.figure.output, figure=stems)
    for stem in stems:
        later = range(2, len(STUDY.pictures[stem].pages) + 1)
        files += expand(rules.page.output, figure=stem, page=later)
    return files


def if_current(category):
    """Snakemake asks for a category only when it packs a report, which must not be stale."""

    def checked(wildcards, output):
        if not guard.is_current(workflow, output[0]):
            sys.exit(f"error: {output[0]} is out of date: run the workflow, then report")
        return category

    return checked


def finish():
    # Options that name rules can leave out the copies, which are where users look for the runs.
    named = {*workflow.dag_settings.until, *(workflow.dag_settings.allowed_rules or ())}
    if named & {"simulate", "sample_passages"}:
        from nvmwf.study.upkeep import show_stored

        show_stored(STUDY)
    current = lambda name: guard.is_current(workflow, RESULTS / name)
    print(closing_lines(STUDY, pictures(STUDY.pictures), current))
