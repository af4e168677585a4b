"""Write what it takes to repeat the study: itself, its data, the versions and the methods."""

import hashlib
import shutil
from contextlib import ExitStack
from pathlib import Path

from nvmwf.study.job import recorded
from nvmwf.study.report import methods
from nvmwf.study.report.requirements import as_requirements, needed_versions
from nvmwf.study.store.claims import claim
from nvmwf.study.store.files import atomic
from nvmwf.study.store.tables import read_metadata, read_sets

with recorded(snakemake, __file__), ExitStack() as stack:
    given, params, output = snakemake.input, snakemake.params, snakemake.output
    passages = {Path(path).stem: read_metadata(path) for path in given.passage}
    biases = {
        slug: float(abs(table["variance_bias"]).max())
        for path in given.bias
        for slug, table in read_sets(path, "figure").items()
    }
    figures = []
    for (slug, name, runs), *tables in zip(params.figures, given.moments, given.exact, strict=True):
        moments, exact = map(read_metadata, tables)
        figures.append(
            methods.FigureRecord(name, runs, moments, exact, passages.get(slug), biases.get(slug))
        )
    fits = []
    for told, series, table in zip(params.fits, given.series, given.fits, strict=True):
        checksum = hashlib.sha256(Path(series).read_bytes()).hexdigest()
        fits.append(methods.FitRecord(**told, checksum=checksum, metadata=read_metadata(table)))

    versions = needed_versions(methods.versions_of_runs(figures))
    drafts = {path: stack.enter_context(atomic(Path(path))) for path in output}
    for path, text in {
        output.study: params.spelling[0],
        output.requirements: as_requirements(versions),
        output.methods: methods.as_methods(figures, fits, versions),
    }.items():
        drafts[path].write_text(text, encoding="utf-8")
    for copy, source in zip(output.data, given.sources, strict=True):
        shutil.copyfile(source, drafts[copy])
    for path, draft in drafts.items():
        claim(Path(path), draft)
