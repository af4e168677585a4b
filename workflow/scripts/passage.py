"""Bin a figure's passage times, beside their exact law."""

from collections.abc import Iterator
from functools import partial

from nvmwf.statistics.passages import binned_passages
from nvmwf.study.job import recorded
from nvmwf.study.storage.tables import read_chunks
from nvmwf.support.arrays import Columns


def read(files: list[str]) -> Iterator[Columns]:
    for file in files:
        yield from read_chunks(file, ["time", "X", "censored"])


with recorded(snakemake, __file__) as job:
    runs = snakemake.params.runs
    tables = [binned_passages(each.request, partial(read, each.files), runs) for each in job.sets]
    job.write_sets(snakemake.output.table, tables)
