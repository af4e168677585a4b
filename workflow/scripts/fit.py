"""Fit a model to a series: estimates, posterior draws, residuals, states and a summary."""

import warnings
from pathlib import Path

from nvmwf.fitting.fit import Fit, fit_metadata, fit_tables, priors_between, study_summary
from nvmwf.fitting.reading.series import read_series
from nvmwf.fitting.settings import settings_of
from nvmwf.study.job import recorded
from nvmwf.study.store.files import write_text

with recorded(snakemake, __file__) as job, warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always", UserWarning)
    params = snakemake.params
    series = read_series(snakemake.input.series, **params.reading)
    print(series.attrs["reading"])
    fit = Fit(series, settings_of(**params.request))
    posterior = fit.posterior(params.draws, params.seed, priors_between(fit, params.priors))
    metadata = {
        **fit_metadata(fit),
        "left_out": series.attrs["left_out"],
        "reading": series.attrs["reading"],
        **{str(key): value for key, value in posterior.attrs.items()},
    }
    for name, table in fit_tables(fit, posterior, params.forecast).items():
        job.write(snakemake.output.get(name), [table], **metadata)
    warned = [str(warning.message) for warning in heard if warning.category is UserWarning]
    summary = study_summary(fit, snakemake.wildcards.fit, {**params.as_typed, **params.reading})
    write_text(Path(snakemake.output.summary), "\n".join([summary, *warned, ""]))
