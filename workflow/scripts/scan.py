"""Put a few numbers of each set of a sweep into one table, beside the swept values."""

from pathlib import Path

from nvmwf.statistics.scan import quantities
from nvmwf.study.job import recorded
from nvmwf.study.readers import joined
from nvmwf.study.storage.tables import read_metadata, read_sets

with recorded(snakemake, __file__) as job:
    given = snakemake.input
    curves = joined({name: Path(given.get(name)) for name in ("moments", "exact")})
    passages = read_sets(given.passage) if given.passage else {}
    rows = [
        {"set": name, **swept, **quantity._asdict()}
        for name, swept in snakemake.params.swept
        for quantity in quantities(curves[name], passages.get(name))
    ]
    table = {column: [row[column] for row in rows] for column in rows[0]}
    source = read_metadata(given.moments)
    inherited = {key: source[key] for key in ("parameters", "method", "seed", "times")}
    job.write(snakemake.output.table, [table], scan=snakemake.params.scan, **inherited)
