"""Sample one batch of one set: its paths or, given thresholds, its passage times."""

from nvmwf.arrays import Floats
from nvmwf.lattices.graded import DEFAULT_TOLERANCE
from nvmwf.lattices.table import OPEN
from nvmwf.simulation.request import Request
from nvmwf.simulation.sampler import sample
from nvmwf.stages.task import Task, TaskSet


def request_for(chosen: TaskSet, times: Floats) -> Request:
    values = chosen.parameters
    observed = times if chosen.thresholds == OPEN else times[-1:]
    tolerance = chosen.tolerance or DEFAULT_TOLERANCE
    return Request(values.model, values.start, observed, values.alpha, tolerance, chosen.thresholds)


def run(task: Task) -> None:
    (chosen,), seed = task.sets, task.settings["seed"]
    runs = range(*task.settings["runs"])
    print(f"{chosen.name}: runs {runs[0]} to {runs[-1]} by {chosen.method}", flush=True)
    task.write(
        0,
        sample(request_for(chosen, task.times), chosen.method, seed, runs),
        parameters=chosen.described(),
        method=chosen.method,
        seed=seed,
        times=task.settings["times"],
    )
