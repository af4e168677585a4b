"""Write what it takes to repeat the study: itself, its series, the versions and the methods."""

import shutil
from pathlib import Path

from nvmwf.study.config.layers import as_yaml
from nvmwf.study.job import sealed
from nvmwf.study.report.provenance import as_methods, installed_versions, of_figure, of_fit
from nvmwf.study.tables import read_metadata, read_sets

with sealed(snakemake) as job:
    given, output = snakemake.input, snakemake.output
    study, figures = job.task["study"], job.task["figures"]
    passages = {Path(path).stem: read_metadata(path) for path in given.passage}
    biases = {
        slug: float(abs(table["variance_bias"]).max())
        for path in given.bias
        for slug, table in read_sets(path, "figure").items()
    }
    told, fits = {}, {}
    for (name, runs), *tables in zip(figures.items(), given.moments, given.exact, strict=True):
        slug, (moments, exact) = Path(tables[0]).stem, map(read_metadata, tables)
        told[name] = of_figure(runs, moments, exact, passages.get(slug), biases.get(slug))
    for index, (name, keys) in enumerate(study.get("fits", {}).items()):
        found, copy = read_metadata(given.fits[index]), output.series[index]
        shutil.copyfile(given.series[index], job.drafts[copy])
        told[name] = of_fit(found)
        fits[name] = {"file": Path(copy).name, **found["columns"], **keys}

    versions = installed_versions()
    job.write_text(output.study, as_yaml(study | ({"fits": fits} if fits else {})) + "\n")
    job.write_text(output.versions, "".join(f"{name}=={x}\n" for name, x in versions.items()))
    job.write_text(output.methods, as_methods(told, versions))
