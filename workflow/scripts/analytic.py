"""The paper's approximation and stationary values for each set of a figure."""

from nvmwf.core.formulas.approximation import analytic_curves
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    requests = [each.request for each in job.sets]
    curves = [analytic_curves(r.model, r.start, r.times, r.observable) for r in requests]
    methods = {each.name: "formula" for each in job.sets}
    job.write_sets(snakemake.output.table, curves, method=methods)
