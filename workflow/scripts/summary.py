"""Give every parameter set its row of the summary, and tabulate the local slopes."""

from pathlib import Path

from nvmwf.core.statistics.verdict import slopes
from nvmwf.study import readers
from nvmwf.study.job import recorded
from nvmwf.study.report import summary
from nvmwf.study.report.rows import summary_rows
from nvmwf.study.store.files import write_text
from nvmwf.study.store.tables import read_metadata

CURVES = ("mean", "variance", "exact_mean", "exact_variance")

with recorded(snakemake, __file__) as job:
    rows, parts, sources, given = [], [], {}, snakemake.input
    passages = {Path(path).stem: Path(path) for path in given.passage}
    for index, (slug, figure) in enumerate(snakemake.params.figures):
        tables = {name: Path(given.get(name)[index]) for name in summary.TABLES}
        rows += summary_rows(figure, tables, passages.get(slug))
        for name, curves in readers.curves(tables).items():
            local = {f"{key}_slope": slopes(curves["t"], curves[key]) for key in CURVES}
            parts.append({"figure": slug, "set": name, "t": curves["t"], **local})
        sources[slug] = read_metadata(tables["moments"])

    sections = [*summary.sections_of(rows, snakemake.params.verdicts)]
    write_text(Path(snakemake.output.csv), summary.as_csv(rows))
    write_text(Path(snakemake.output.markdown), summary.as_markdown(sections))
    write_text(Path(snakemake.output.html), summary.as_html(sections))
    inherited = {
        key: {slug: metadata[key] for slug, metadata in sources.items()}
        for key in ("parameters", "method", "seed")
    }
    job.write(snakemake.output.slopes, parts, **inherited)
