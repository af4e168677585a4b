"""The `workflow` of a Snakefile, its rules and their jobs, as plain values."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from nvmwf.study.internals.version import relies_on_snakemake

with relies_on_snakemake():
    from snakemake.io import AnnotatedString, ancient, local
    from snakemake.logging import logger
    from snakemake.settings.enums import RerunTrigger


class Origin(NamedTuple):
    """Where the config of the Snakefile that is being read comes from."""

    is_module: bool
    has_module_config: bool
    files: Sequence[Path]  # of --configfile
    entries: Sequence[str]  # of --config
    replaces: bool  # --replace-workflow-config


@relies_on_snakemake()
def config_origin(workflow: Any) -> Origin:
    given, modifier = workflow.config_settings, workflow.modifier
    return Origin(
        is_module=not modifier.is_main_snakefile(),
        has_module_config=modifier.skip_configfile,
        files=given.configfiles,
        entries=given.config_args or (),
        replaces=given.replace_workflow_config,
    )


@relies_on_snakemake()
def is_main_process(workflow: Any) -> bool:
    """Tell the process that plans from a cluster's job, which reads the Snakefile again."""
    return bool(workflow.is_main_process)


@relies_on_snakemake()
def is_dry_run(workflow: Any) -> bool:
    return bool(workflow.dryrun)


@relies_on_snakemake()
def allowed_rules(workflow: Any) -> set[str]:
    """Return the names after --allowed-rules, if there are any."""
    return set(workflow.dag_settings.allowed_rules or ())


@relies_on_snakemake()
def last_rules(workflow: Any) -> set[str]:
    """Return the names after --until."""
    return set(workflow.dag_settings.until)


@relies_on_snakemake()
def is_forced(workflow: Any, rule: Any) -> bool:
    """Tell whether the user forces `rule`, which is one of the Snakefile's `rules`."""
    return rule.rule in workflow.dag.forcerules


@relies_on_snakemake()
def has_changed_folder(workflow: Any) -> bool:
    """Tell whether --directory has led away from where the user stands."""
    return workflow.overwrite_workdir is not None


@relies_on_snakemake()
def wanted_files(workflow: Any) -> set[Path]:
    """Return the targets of this run, and every result that they are made from."""
    return {Path(path) for job in workflow.dag.jobs for path in job.output}


@relies_on_snakemake()
def dag_of(workflow: Any) -> object:
    return workflow.dag


@relies_on_snakemake()
def warn(text: str) -> None:
    logger.warning(text)


@relies_on_snakemake()
def flagged(path: Path | str, *, is_ancient: bool, is_local: bool = False) -> Any:
    """Return an input with its own flags and these. Snakemake ignores an ancient one's date."""
    copy = AnnotatedString(str(path))  # a flag would change the original in place
    copy.flags.update(getattr(path, "flags", {}))
    copy = local(copy) if is_local else copy
    return ancient(copy) if is_ancient else copy


class RuleJob(NamedTuple):
    """What a rule gives for one set of wildcards."""

    rule: "Rule"
    wildcards: dict[str, str]
    inputs: Any  # a list whose parts also have names
    outputs: list[str]
    params: dict[str, Any]
    dry_run: bool


class Rule:
    @relies_on_snakemake()
    def __init__(self, rule: Any) -> None:
        self._rule = rule
        self.name: str = rule.name
        self.wildcard_names: set[str] = rule.wildcard_names
        self.guard = rule.input.get("guard")

    @relies_on_snakemake()
    def makes(self, path: str) -> bool:
        return bool(self._rule.is_producer(path))

    @relies_on_snakemake()
    def wildcards_of(self, path: str) -> dict[str, str]:
        return dict(self._rule.get_wildcards(path))

    @relies_on_snakemake()
    def job(self, wildcards: dict[str, str]) -> RuleJob:
        """Return the job with these wildcards. This calls the rule's input functions."""
        inputs = self._rule.expand_input(wildcards)[0]
        outputs = self._rule.expand_output(wildcards)[0]
        params = dict(self._rule.expand_params(wildcards, inputs, outputs, None)[0].items())
        dry_run = self._rule.workflow.dryrun
        return RuleJob(self, wildcards, inputs, [*map(str, outputs)], params, dry_run)

    @relies_on_snakemake()
    def log(self, wildcards: dict[str, str]) -> str:
        return str(self._rule.expand_log(wildcards)[0])

    @relies_on_snakemake()
    def script(self) -> Path:
        return Path(self._rule.basedir.get_path_or_uri(secret_free=True), self._rule.script)


class Plan:
    """The rules of one run of Snakemake, and the options by which it picks their jobs."""

    @relies_on_snakemake()
    def __init__(self, dag: Any) -> None:
        self._dag, workflow = dag, dag.workflow
        self.rules = [Rule(rule) for rule in workflow.rules]
        self.allowed_rules, self.dry_run = allowed_rules(workflow), is_dry_run(workflow)
        self.goes_by_dates_alone = not workflow.rerun_triggers - {RerunTrigger.MTIME}
        self.only_touches = bool(workflow.touch)
        self.forces_jobs = bool(dag.forcerules or dag.forcefiles)

    @relies_on_snakemake()
    def is_incomplete(self, outputs: list[str]) -> bool:
        """Tell whether Snakemake has begun a job for these files that never finished."""
        if self._dag.ignore_incomplete:
            return False
        return bool(self._dag.workflow.persistence._filter_incomplete_keys(outputs))
