"""The exact mean and variance for each set of a figure."""

import math

from nvmwf.core.exact.kurtosis import kurtosis
from nvmwf.core.exact.reference import finite_stationary_moments
from nvmwf.core.exact.solution import cut_end_notes
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    curves, methods, errors, finite_stationary, zero_errors, notes = [], {}, {}, {}, {}, {}
    for each in job.sets:
        print(f"solving {each.name}")
        request = each.request
        problem = (request.model, request.start, request.times, request.observable)
        solution, source = request.dynamics.moments(request.observable)
        curves.append(
            {
                "t": request.times,
                "exact_mean": solution.mean,
                "exact_variance": solution.variance,
                # Only the standard errors of runs need it, and it takes longer than the moments.
                "kurtosis": kurtosis(*problem) if job.task["sampled"] else math.nan,
                "source": source,
            }
        )
        methods[each.name] = f"master equation, {source}"
        errors[each.name], zero_errors[each.name] = solution.error, solution.zero_errors
        finite_stationary[each.name] = finite_stationary_moments(request.model, request.observable)
        notes[each.name] = cut_end_notes(request.model, request.start, request.times)
        notes[each.name] += solution.notes
    job.write_sets(
        snakemake.output.table,
        curves,
        method=methods,
        error=errors,
        zero_error=zero_errors,
        stationary=finite_stationary,
        notes=notes,
    )
