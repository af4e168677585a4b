"""Give every parameter set its row of the summary, and tabulate the local slopes."""

from pathlib import Path

from nvmwf.core.statistics.exponents import slopes
from nvmwf.study import readers
from nvmwf.study.job import sealed
from nvmwf.study.report import summary
from nvmwf.study.tables import read_metadata

CURVES = ("mean", "variance", "exact_mean", "exact_variance")

with sealed(snakemake) as job:
    rows, parts, sources, given = list[dict[str, object]](), [], {}, snakemake.input
    passages = {Path(path).stem: {"passage": Path(path)} for path in given.passage}
    for index, figure in enumerate(job.task["figures"]):
        tables = {name: Path(given.get(name)[index]) for name in summary.TABLES}
        slug = tables["moments"].stem
        rows += summary.rows_of(figure, tables | passages.get(slug, {}))
        for name, curves in readers.curves(tables).items():
            local = {f"{key}_slope": slopes(curves["t"], curves[key]) for key in CURVES}
            parts.append({"figure": slug, "set": name, "t": curves["t"], **local})
        sources[slug] = read_metadata(tables["moments"])

    sections = [*summary.sections_of(rows, job.task["verdicts"])]
    job.write_text(snakemake.output.csv, summary.as_csv(rows))
    job.write_text(snakemake.output.markdown, summary.as_markdown(sections))
    job.write_text(snakemake.output.html, summary.as_html(sections))
    inherited = {
        key: {slug: metadata[key] for slug, metadata in sources.items()}
        for key in ("parameters", "method", "seed")
    }
    job.write(snakemake.output.slopes, parts, **inherited)
