"""Welch's spectrum of a figure's runs, beside the exact one."""

from nvmwf.analyses.trajectories.spectrum import spectrum_table
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    runs = job.task["runs"]
    tables = [spectrum_table(each.request, runs, each.blocks()) for each in job.sets]
    job.write_sets(snakemake.output.table, tables)
