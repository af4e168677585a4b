"""The exact mean and variance for each set of a figure."""

from nvmwf.stages.task import Task
from nvmwf.theory.exact import kurtosis, solve_moments


def run(task: Task) -> None:
    curves, methods, errors = [], {}, {}
    for chosen in task.sets:
        print(f"solving {chosen.name}", flush=True)
        values = chosen.parameters
        problem = (values.model, values.start, task.times, values.alpha)
        (mean, variance, error), source = solve_moments(*problem)
        curves.append(
            {
                "t": task.times,
                "exact_mean": mean,
                "exact_variance": variance,
                "kurtosis": kurtosis(*problem),
                "source": source,
            }
        )
        methods[chosen.name], errors[chosen.name] = f"master equation, {source}", error
    task.write_sets(0, curves, method=methods, error=errors)
