"""Bin a figure's passage times, beside their exact law."""

from nvmwf.analyses.passage import binned_passages
from nvmwf.study.job import sealed

with sealed(snakemake) as job:
    tables, notes = [], {}
    for each in job.sets:
        table, notes[each.name] = binned_passages(each.request, each.chunks, job.task["runs"])
        tables.append(table)
    job.write_sets(snakemake.output.table, tables, notes=notes)
