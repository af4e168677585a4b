"""Reduce a figure's runs to moments and fitted exponents."""

from dataclasses import astuple

import numpy as np

from nvmwf.simulation.streams import stream_key
from nvmwf.statistics.reduction import reduce_runs
from nvmwf.study.job import recorded
from nvmwf.study.storage.batches import run_blocks

with recorded(snakemake, __file__) as job:
    moments, fits = [], []
    for each in job.sets:
        key = stream_key("bootstrap", snakemake.params.seed, astuple(each.values))
        blocks = run_blocks(each.files, each.request.times.size)
        columns, fit = reduce_runs(each.request, blocks, np.random.default_rng(key))
        moments.append(columns)
        fits.append(fit._asdict())
    job.write_sets(snakemake.output.moments, moments)
    job.write_sets(snakemake.output.exponents, fits)
