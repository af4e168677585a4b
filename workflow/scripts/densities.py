"""Bin a figure's runs at a few times, beside the exact and approximate densities."""

from nvmwf.core.statistics.densities import binned_densities
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    wanted, linear = job.task["densities"], job.task["density_axes"] == "linear"
    tables = [
        binned_densities(each.request, each.method, wanted, linear, each.blocks())
        for each in job.sets
    ]
    job.write_sets(snakemake.output.table, [bins for bins, _ in tables])
    job.write_sets(snakemake.output.curves, [curves for _, curves in tables])
