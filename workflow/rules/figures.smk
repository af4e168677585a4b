rule figure:
    """Draw a picture: every page in the PDF, the first as a PNG."""
    input:
        **guarded(tables=drawn_from),
    output:
        pdf=RESULTS / "figures/{figure}.pdf",
        png=report(
            RESULTS / "figures/{figure}.png",
            caption="../report/figure.rst",
            category=if_current("Figures"),
            labels={"figure": "{figure}", "page": "1"},
        ),
    log:
        RESULTS / "logs/figure/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.pictures),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.drawing),
        runtime=runtime(needs.drawing),
    params:
        code=lambda wildcards: picture(wildcards).code,
        tables=lambda wildcards: picture(wildcards).tables,
        pages=lambda wildcards: picture(wildcards).pages,
        caption=lambda wildcards: caption(picture(wildcards), 1),
        rank=lambda wildcards: picture(wildcards).analysis.rank,
    script:
        "../scripts/figure.py"


rule page:
    """Draw a later page of a picture as a PNG."""
    input:
        **guarded(tables=drawn_from),
    output:
        png=report(
            RESULTS / "figures/{figure}.page{page}.png",
            caption="../report/figure.rst",
            category=if_current("Figures"),
            labels={"figure": "{figure}", "page": "{page}"},
        ),
    log:
        RESULTS / "logs/figure/{figure}.page{page}.log",
    wildcard_constraints:
        figure=one_of(STUDY.pictures),
        page=r"\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.drawing),
        runtime=runtime(needs.drawing),
    params:
        code=lambda wildcards: picture(wildcards).code,
        tables=lambda wildcards: picture(wildcards).tables,
        pages=later_page,
        caption=lambda wildcards: caption(picture(wildcards), int(wildcards.page)),
    script:
        "../scripts/figure.py"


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
        figures=lambda wildcards: [[slug, f.name] for slug, f in STUDY.figures.items()],
    script:
        "../scripts/summary.py"


# The name of each figure and of each fit is a target.
for slug in [*STUDY.figures, *STUDY.fits]:

    rule:
        name:
            slug
        input:
            pictures([stem for stem, shown in STUDY.pictures.items() if shown.figure == slug]),
