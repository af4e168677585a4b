"""Appendix A's check: the master equation of the table that `downscale` walks."""

from typing import Any

import numpy as np

from nvmwf.lattices.downscale import downscale_lattice
from nvmwf.parameter_set import expand_times
from nvmwf.stages.task import Task, TaskSet
from nvmwf.storage import read_sets, stack_rows
from nvmwf.theory import master


def run(task: Task) -> None:
    parts, figures = [], task.settings["figures"]
    for figure in figures:
        times = expand_times(figure["times"])
        exact = read_sets(task.results / "exact" / f"{figure['slug']}.parquet")
        for chosen in map(TaskSet.of, figure["sets"]):
            values = chosen.parameters
            lattice = downscale_lattice(values.model, values.start)
            solution = master.moments(lattice, lattice.values(values.alpha), times)
            part: dict[str, Any] = {"figure": figure["slug"], "set": chosen.name, "t": times}
            for name, value in (("mean", solution.mean), ("variance", solution.variance)):
                truth = exact[chosen.name][f"exact_{name}"]
                part[f"downscale_{name}"] = value
                part[f"{name}_bias"] = np.divide(
                    value - truth, truth, out=np.zeros(times.size), where=truth > 0
                )
            parts.append(part)
    task.write(
        0,
        [stack_rows(parts)],
        parameters={f["slug"]: {s["name"]: s["parameters"] for s in f["sets"]} for f in figures},
        method="master equation, downscale lattice",
        seed={figure["slug"]: figure["seed"] for figure in figures},
    )
