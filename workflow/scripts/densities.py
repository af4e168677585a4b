"""Bin a figure's runs at a few times, beside the exact and approximate densities."""

from nvmwf.statistics.densities import binned_densities
from nvmwf.study.job import recorded
from nvmwf.study.storage.batches import run_blocks

with recorded(snakemake, __file__) as job:
    tables = []
    for each in job.sets:
        blocks = run_blocks(each.files, each.request.times.size)
        wanted, linear = snakemake.params.densities, snakemake.params.axes == "linear"
        tables.append(binned_densities(each.request, each.method, wanted, linear, blocks))
    job.write_sets(snakemake.output.table, tables)
