"""Put the quantities of each set of a sweep, or of each time, into one table."""

from dataclasses import replace
from pathlib import Path

from nvmwf.analyses.scans.estimates import SetResults, scan_table
from nvmwf.analyses.scans.quantities import Quantity, tabulated
from nvmwf.core.formulas.power_law import claim_for
from nvmwf.core.statistics.exponents import judge
from nvmwf.study.job import sealed
from nvmwf.study.readers import curves
from nvmwf.study.tables import read_metadata, read_sets

with sealed(snakemake) as job:
    given, task, points = snakemake.input, job.task, []
    passages, every_time = read_sets(given.passage) if given.passage else {}, task["scan"] == "t"
    of_passages = {each.name: each for each in job.sets_of("passage_sets", "passage_runs")}
    tables = curves({name: Path(given.get(name)) for name in ("moments", "exact")})
    names = task["constants"][job.sets[0].name]
    quantities = {key: Quantity(key, x, names, every_time) for key, x in task["quantities"].items()}
    for each in job.sets:
        with_thresholds, table = of_passages.get(each.name, each), tables[each.name]
        request = replace(each.request, thresholds=with_thresholds.request.thresholds)
        claim = claim_for(request.model, request.start, request.observable)
        passage, times = passages.get(each.name), request.times
        results = SetResults(
            request,
            task["constants"][each.name],
            each.blocks,
            passage,
            with_thresholds.chunks,
            judge(claim, times, table["exact_variance"], None).decades,
            every_time,
        )
        for row in range(-times.size if every_time else -1, 0):
            place = {"set": each.name, **task["swept"][each.name]}
            found = {key: results.estimate(x, row) for key, x in quantities.items()}
            found = found or tabulated(table, None if every_time else passage, row)
            points.append((place | ({"t": times[row]} if every_time else {}), found))
    columns, remarks = scan_table(points)
    source = read_metadata(given.moments)
    inherited = {key: source[key] for key in ("parameters", "method", "seed", "times")}
    described = {"scan": task["scan"], "quantities": task["quantities"], **remarks}
    job.write(snakemake.output.table, [columns], **described, **inherited)
