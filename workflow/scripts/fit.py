"""Fit a model to a series: estimates, posterior draws, residuals, states and a summary."""

import warnings
from pathlib import Path

from nvmwf.fitting.data import origin_of, write_series
from nvmwf.fitting.fit import Fit, fit_metadata, fit_tables, priors_between, study_summary
from nvmwf.fitting.reading.series import read_series
from nvmwf.fitting.settings import settings_of
from nvmwf.study.job import sealed
from nvmwf.study.store import checksum

with sealed(snakemake) as job, warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always", UserWarning)
    task, file = job.task, Path(snakemake.params.data["path"])
    series = read_series(file, **task["reading"])
    if checksum(file, "data") != task["checksum"]:
        raise ValueError(f"{file} was saved while the workflow ran: run it again")
    print(series.attrs["reading"])
    fit = Fit(series, settings_of(**task["request"], origin=origin_of(series)))
    posterior = fit.posterior(task["draws"], task["seed"], priors_between(fit, task["priors"]))
    metadata = {
        **fit_metadata(fit),
        **{key: task[key] for key in ("checksum", "draws", "seed")},
        **{key: series.attrs[key] for key in ("left_out", "reading")},
        **{str(key): value for key, value in posterior.attrs.items()},
        "file": file.name,
        "columns": write_series(series, job.drafts[snakemake.output.series]),
    }
    for name, table in fit_tables(fit, posterior, task["forecast"]).items():
        job.write(snakemake.output.get(name), [table], **metadata)
    warned = [str(warning.message) for warning in heard if warning.category is UserWarning]
    summary = study_summary(fit, snakemake.wildcards.fit, {"file": task["file"], **task["reading"]})
    job.write_text(snakemake.output.summary, "\n".join([summary, *warned, ""]))
