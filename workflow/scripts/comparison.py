"""Rank the fits that are of the same rows, by AIC."""

from nvmwf.fitting.settings import ranked_by_aic
from nvmwf.study.job import sealed
from nvmwf.study.report.summary import as_csv
from nvmwf.study.tables import read_metadata

with sealed(snakemake) as job:
    groups: dict[str, dict[str, tuple[float, int]]] = {}
    for name, fit in zip(job.task["fits"], map(read_metadata, snakemake.input.fits), strict=True):
        groups.setdefault(fit["series"], {})[name] = fit["log_likelihood"], len(fit["free"])
    compared = {series: fits for series, fits in groups.items() if len(fits) > 1} or groups
    rows = [
        x._asdict() | {"series": key} for key, fits in compared.items() for x in ranked_by_aic(fits)
    ]
    job.write_text(snakemake.output.csv, as_csv(rows, "name"))
