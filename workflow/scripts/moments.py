"""Reduce a figure's runs to moments and fitted exponents."""

from nvmwf.core.statistics.moments import reduce_runs
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    moments, fits = [], []
    for each in job.sets:
        rng = each.resampling(job.task["seed"])
        columns, fit = reduce_runs(each.request, each.blocks(), rng, job.task["window"])
        moments.append(columns)
        fits.append(fit._asdict())
    job.write_sets(snakemake.output.moments, moments)
    job.write_sets(snakemake.output.exponents, fits, window=job.task["window"])
