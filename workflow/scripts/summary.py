"""Give every parameter set a verdict, and tabulate the local slopes."""

import math
from pathlib import Path

from nvmwf.statistics.verdict import slopes
from nvmwf.study import summary
from nvmwf.study.curves import judge_sets, read_curves
from nvmwf.study.job import recorded
from nvmwf.study.storage.files import write_text
from nvmwf.study.storage.tables import read_metadata

CURVES = ("mean", "variance", "exact_mean", "exact_variance")

with recorded(snakemake, __file__) as job:
    rows, parts, sources, given = [], [], {}, snakemake.input
    for index, (slug, figure) in enumerate(snakemake.params.figures):
        sets = read_curves(given.moments[index], given.analytic[index], given.exact[index])
        for name, row in judge_sets(sets, given.exponents[index]).items():
            cells = {k: "" if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
            rows.append({"figure": figure, "set": name, **cells})
            local = {f"{key}_slope": slopes(sets[name]["t"], sets[name][key]) for key in CURVES}
            parts.append({"figure": slug, "set": name, "t": sets[name]["t"], **local})
        sources[slug] = read_metadata(given.moments[index])

    write_text(Path(snakemake.output.csv), summary.as_csv(rows))
    write_text(Path(snakemake.output.markdown), summary.as_markdown(rows))
    write_text(Path(snakemake.output.html), summary.as_html(rows))
    inherited = {
        key: {slug: metadata[key] for slug, metadata in sources.items()}
        for key in ("parameters", "method", "seed")
    }
    job.write(snakemake.output.slopes, parts, **inherited)
