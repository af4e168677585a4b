# The study, and the functions that rules of every kind use.
# Most return a function of the wildcards, which Snakemake calls for each job.
import functools
import re
import sys
from pathlib import Path

from nvmwf.study.staleness import checks
from nvmwf.study.staleness import guard
from nvmwf.study.plan import needs
from nvmwf.study.loading import load_study
from nvmwf.study.internals.workflow import has_changed_folder, wanted_files
from nvmwf.study.report import provenance
from nvmwf.study.report.closing import closing_lines, needs_comparison
from nvmwf.study.report.escaping import as_text, path_problem
from nvmwf.study.report.ranking import is_comparison
from nvmwf.study.store.claims import is_claimed
from nvmwf.study.store.usage import mark_running

ROOT = Path(workflow.snakefile).resolve().parents[2]
ENVIRONMENT = str(ROOT / "environment.yml")
STUDY = load_study(workflow, config, ROOT)
RESULTS = STUDY.results
# The same folder, as it is found from where the user stands.
SHOWN = RESULTS.absolute() if has_changed_folder(workflow) else RESULTS

# Wraps a rule's inputs, so that the job reruns exactly when its result is out of date.
guarded = functools.partial(guard.guarded, workflow)


include: "functions/runs.smk"
include: "functions/pictures.smk"
include: "functions/messages.smk"


def one_of(names):
    """Return a wildcard constraint that admits just these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def planned(table, key):
    """Look up what a target's path names, which the user may have mistyped."""
    if key not in table:
        sys.exit(f"error: the study has no {key}: check the target's path against the config")
    return table[key]


def rule_name(name):
    """Name a rule. A figure's name is a target too, so the rule makes way for a figure of its name."""
    return f"{name}_" if name in STUDY.figures or name in STUDY.fits else name


def outputs(name):
    """Return the outputs of a rule that was named by `rule_name`."""
    return getattr(rules, rule_name(name)).output


def setting(key):
    """Give the value of a config key for the job's figure."""
    return lambda wildcards: getattr(STUDY.figures[wildcards.figure].settings, key)


def fit_setting(key):
    """Give the value of a config key for the job's fit."""
    return lambda wildcards: getattr(STUDY.fits[wildcards.fit].settings, key)


def sets(folder=None):
    """Give the figure's parameter sets; with the `folder` of their runs, also how they are drawn."""
    return lambda wildcards: STUDY.sets(wildcards.figure, folder)


def swept(wildcards):
    """Return each set's name, with its values of the keys that the figure sweeps."""
    return [[each.name, each.swept] for each in STUDY.figures[wildcards.figure].sets.values()]


def of_figure(table, key=None):
    """Give the figure's `table` as an input; with a config `key`, only if that is set."""

    def path(wildcards):
        if key and not setting(key)(wildcards):
            return []
        return expand(table, **wildcards)[0]

    return path


def with_quantities(function):
    """Give an input or a param only if the figure has quantities of its own, and else nothing."""
    return lambda wildcards: function(wildcards) if setting("quantities")(wildcards) else []


def memory(need):
    """Give the megabytes for a job on a cluster, and more at each new attempt."""
    return lambda wildcards, attempt: attempt * need(STUDY, wildcards).megabytes


def runtime(*parts):
    """Give the minutes for a job with these parts, likewise."""

    def minutes(wildcards, attempt):
        return attempt * sum(need(STUDY, wildcards).minutes for need in parts)

    return minutes


def html_escaped(param):
    """Give a list or mapping with a user's text as a param, escaped for the report's HTML."""
    return lambda wildcards: as_text(param(wildcards))


def if_current(category):
    """Give a category of the report, and refuse to pack a result that is out of date."""

    def checked(wildcards, output):
        if problem := path_problem(RESULTS):
            sys.exit(f"error: {problem}")
        if not guard.is_current(workflow, output[0]):
            sys.exit(f"error: {output[0]} is out of date: run the workflow, then report")
        return category

    return checked


def provenance_unless_edited(wildcards):
    """A user's file in that folder stops nothing else, and the closing lines name it."""
    return [] if provenance.obstacle(STUDY, SHOWN) else [*outputs("provenance")]


def print_closing_lines():
    def is_current(name):
        return guard.is_current(workflow, RESULTS / name)

    wanted = wanted_files(workflow)
    if lines := closing_lines(STUDY, SHOWN, pictures(STUDY.pictures), wanted, is_current):
        print(lines)
