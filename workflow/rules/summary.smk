rule summary:
    """Give every parameter set its verdict and its main numbers."""
    input:
        **guarded(
            moments=expand(rules.moments.output.moments, figure=STUDY.figures),
            exponents=expand(rules.moments.output.exponents, figure=STUDY.figures),
            analytic=expand(rules.analytic.output.table, figure=STUDY.figures),
            exact=expand(rules.exact.output.table, figure=STUDY.figures),
            passage=expand(rules.passage.output.table, figure=STUDY.having("passage")),
        ),
    output:
        csv=report(RESULTS / "summary.csv", category=if_current("Summary")),
        markdown=RESULTS / "summary.md",
        html=RESULTS / "summary.html",
        slopes=RESULTS / "slopes.parquet",
    log:
        RESULTS / "logs/summary.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.every_set),
        runtime=runtime(needs.every_set),
    params:
        figures=html_escaped(
            lambda wildcards: [[slug, f.name] for slug, f in STUDY.figures.items()]
        ),
        verdicts=html_escaped(
            lambda wildcards: [f.name for f in STUDY.figures.values() if f.is_about_exponent]
        ),
        message=says("Summing up all figures in {results}/summary.md"),
    message:
        "{params.message}"
    script:
        "../scripts/summary.py"
