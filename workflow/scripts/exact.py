"""The exact mean and variance for each set of a figure."""

import math

from nvmwf.exact.reference import kurtosis, settled_moments, solve_moments
from nvmwf.study.job import recorded

with recorded(snakemake, __file__) as job:
    curves, methods, errors, settled = [], {}, {}, {}
    for each in job.sets:
        print(f"solving {each.name}")
        request = each.request
        problem = (request.model, request.start, request.times, request.observable)
        (mean, variance, error), source = solve_moments(*problem)
        curves.append(
            {
                "t": request.times,
                "exact_mean": mean,
                "exact_variance": variance,
                # Only the standard errors of runs need it, and it takes longer than the moments.
                "kurtosis": kurtosis(*problem) if snakemake.params.sampled else math.nan,
                "source": source,
            }
        )
        methods[each.name], errors[each.name] = f"master equation, {source}", error
        settled[each.name] = settled_moments(request.model, request.observable)
    job.write_sets(snakemake.output.table, curves, method=methods, error=errors, stationary=settled)
