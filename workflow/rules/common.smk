import os
import sys
from pathlib import Path

from nvmwf.files import ResultError
from nvmwf.pipeline.report import caption, closing_lines, overview
from nvmwf.pipeline.sources import read_sources
from nvmwf.pipeline.workflow import MARKER, Workflow, job_file, megabytes, minutes
from nvmwf.study.reader import StudyError

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(ROOT / "environment.yml")

try:
    STUDY = Workflow(
        read_sources(
            ROOT / "config.yaml",
            workflow.config_settings.configfiles,
            workflow.config_settings.config or {},
            workflow.config_settings.replace_workflow_config,
        )
    )
    if workflow.is_main_process:
        STUDY.find_outdated()
except (StudyError, ResultError) as error:
    sys.exit(f"error: {error}")

# The report's first page sees only the config.
config["overview"] = lambda: overview(STUDY)

# In a variable, not in params: a moved checkout must not look like a changed job.
os.environ.update(NVMWF_PYTHON=sys.executable)
RUN = '"$NVMWF_PYTHON" -P -m nvmwf.pipeline {params.job:q} >{log:q} 2>&1'


def inputs(rule):
    def paths(wildcards):
        job = STUDY.job(rule, wildcards)
        marker = MARKER if job in STUDY.outdated else ancient(MARKER)
        return [marker, *map(STUDY.path, job.input_paths)]

    return paths


def arguments(rule):
    return lambda wildcards: [STUDY.results, job_file(STUDY.job(rule, wildcards))]


def memory(rule):
    return lambda wildcards, attempt: megabytes(STUDY.job(rule, wildcards), attempt)


def runtime(rule):
    return lambda wildcards, attempt: minutes(STUDY.job(rule, wildcards), attempt)


def longest_first(rule):
    return lambda wildcards: round(STUDY.job(rule, wildcards).seconds)


def caption_text(rule):
    return lambda wildcards: caption(STUDY.job(rule, wildcards))
