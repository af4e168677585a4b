"""The exact mean and variance for each set of a figure."""

from nvmwf.exact.reference import kurtosis, settled_moments, solve_moments
from nvmwf.study.job import recorded

with recorded(snakemake, __file__) as job:
    curves, methods, errors = [], {}, {}
    for each in job.sets:
        print(f"solving {each.name}")
        problem = (each.values.model, each.values.start, each.request.times, each.values.alpha)
        (mean, variance, error), source = solve_moments(*problem)
        curves.append(
            {
                "t": each.request.times,
                "exact_mean": mean,
                "exact_variance": variance,
                "kurtosis": kurtosis(*problem),
                "source": source,
            }
        )
        methods[each.name], errors[each.name] = f"master equation, {source}", error
    settled = {
        each.name: settled_moments(each.values.model, each.values.alpha) for each in job.sets
    }
    job.write_sets(snakemake.output.table, curves, method=methods, error=errors, stationary=settled)
