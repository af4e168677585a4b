"""Put the quantities of each set of a sweep into one table, beside the swept values."""

from dataclasses import replace
from pathlib import Path

from nvmwf.analyses.scans.estimates import SetResults, tabulated
from nvmwf.analyses.scans.quantities import Quantity
from nvmwf.analyses.scans.table import scan_table
from nvmwf.study.jobs.job import sealed
from nvmwf.study.readers import curves
from nvmwf.study.store.tables import read_metadata, read_sets

with sealed(snakemake) as job:
    given, task, estimates = snakemake.input, job.task, {}
    passages = read_sets(given.passage) if given.passage else {}
    if task["quantities"]:
        of_passages = {each.name: each for each in job.sets_of("passage_sets", "passage_runs")}
        names = task["constants"][job.sets[0].name]
        quantities = {key: Quantity(key, text, names) for key, text in task["quantities"].items()}
        for each in job.sets:
            with_thresholds, values = of_passages.get(each.name, each), task["constants"][each.name]
            request = replace(each.request, thresholds=with_thresholds.request.thresholds)
            results = SetResults(
                request, values, each.blocks, passages.get(each.name), with_thresholds.chunks
            )
            estimates[each.name] = {key: results.estimate(x) for key, x in quantities.items()}
    else:
        sets = curves({name: Path(given.get(name)) for name in ("moments", "exact")})
        estimates = {name: tabulated(of_set, passages.get(name)) for name, of_set in sets.items()}
    table, remarks = scan_table(task["swept"], estimates)
    source = read_metadata(given.moments)
    inherited = {key: source[key] for key in ("parameters", "method", "seed", "times")}
    described = {"scan": task["scan"], "quantities": task["quantities"], **remarks}
    job.write(snakemake.output.table, [table], **described, **inherited)
