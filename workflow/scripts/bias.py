"""Appendix A's check: the master equation of the table that `downscale` walks."""

from pathlib import Path
from typing import Any

import numpy as np

from nvmwf.core.exact import master
from nvmwf.core.models.voter import voter_only
from nvmwf.core.simulation.downscale import downscale_lattice
from nvmwf.study.job import sealed
from nvmwf.study.sets import request_of
from nvmwf.study.tables import read_metadata, read_sets

with sealed(snakemake) as job:
    parts, parameters, seeds = [], {}, {}
    for path in snakemake.input.exact:
        slug, metadata = Path(path).stem, read_metadata(path)
        parameters[slug], seeds[slug] = metadata["parameters"], metadata["seed"]
        for name, exact in read_sets(path).items():
            times = exact["t"]
            request = request_of(parameters[slug][name], times)
            lattice = downscale_lattice(voter_only(request.model), request.start)
            solution = master.moments(lattice, lattice.values(request.observable), times)
            part: dict[str, Any] = {"figure": slug, "set": name, "t": times}
            for moment, value in (("mean", solution.mean), ("variance", solution.variance)):
                truth = exact[f"exact_{moment}"]
                part[f"downscale_{moment}"] = value
                part[f"{moment}_bias"] = np.divide(
                    value - truth, truth, out=np.zeros(times.size), where=truth > 0
                )
            parts.append(part)
    method = "master equation, downscale lattice"
    job.write(snakemake.output.table, parts, parameters=parameters, method=method, seed=seeds)
