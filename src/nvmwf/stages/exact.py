"""The exact mean and variance for each set of a figure."""

from nvmwf.stages.task import Task
from nvmwf.theory.exact import solve_moments


def run(task: Task) -> None:
    curves, methods, errors = [], {}, {}
    for chosen in task.sets:
        values = chosen.parameters
        print(f"solving {chosen.name}", flush=True)
        (mean, variance, error), source = solve_moments(
            values.model, values.start, task.times, values.alpha
        )
        curves.append(
            {"t": task.times, "exact_mean": mean, "exact_variance": variance, "source": source}
        )
        methods[chosen.name], errors[chosen.name] = f"master equation, {source}", error
    task.write_sets(0, curves, method=methods, error=errors)
