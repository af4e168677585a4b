"""Fit the model to a series: estimates, posterior draws, residuals, states and a summary."""

import warnings
from dataclasses import asdict
from pathlib import Path

from nvmwf.inference.fit import fit_model, fit_tables
from nvmwf.inference.posterior import prior_between
from nvmwf.reading.series import read_series
from nvmwf.study.job import recorded
from nvmwf.study.storage.files import write_text

with recorded(snakemake, __file__) as job, warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always", UserWarning)
    params = snakemake.params
    series = read_series(snakemake.input.series, **params.reading)
    fit = fit_model(series, params.reading["agents"], params.free, **params.fixed)
    priors = {name: prior_between(name, *ends) for name, ends in params.priors.items()}
    posterior = fit.posterior(params.draws, params.seed, priors)
    warned = [str(warning.message) for warning in heard if warning.category is UserWarning]
    metadata = {
        "parameters": asdict(fit.model) | {"overdispersion": fit.overdispersion},
        "method": "maximum likelihood",
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "origin": fit.origin,
        "notes": [*fit.notes, *fit.problems],
        "left_out": series.attrs["left_out"],
        "reading": series.attrs["reading"],
        **{str(key): value for key, value in posterior.attrs.items()},
    }
    for name, table in fit_tables(fit, posterior, params.forecast).items():
        job.write(snakemake.output.get(name), [table], **metadata)
    write_text(Path(snakemake.output.summary), "\n".join([fit.summary(), *warned, ""]))
