"""The paper's approximation and stationary values for each set of a figure."""

from nvmwf.formulas.curves import analytic_curves
from nvmwf.study.job import recorded

with recorded(snakemake, __file__) as job:
    curves = [
        analytic_curves(each.values.model, each.values.start, each.request.times, each.values.alpha)
        for each in job.sets
    ]
    methods = {each.name: "formula" for each in job.sets}
    job.write_sets(snakemake.output.table, curves, method=methods)
