"""Time-averaged squared displacements of a figure's runs, beside the exact ones."""

from nvmwf.analyses.trajectories.time_average import time_average_tables
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    seed = job.task["seed"]
    both = [time_average_tables(s.request, s.blocks(), s.resampling(seed)) for s in job.sets]
    job.write_sets(snakemake.output.table, [averaged for averaged, _ in both])
    job.write_sets(snakemake.output.single, [single for _, single in both])
