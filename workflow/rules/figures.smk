# These two rules draw every kind of picture. The kinds are declared in nvmwf/study/plan/analyses.py.
rule figure:
    """Draw a picture: every page in the PDF, the first as a PNG, and its numbers as CSV."""
    input:
        **guarded(checks.receipt_differs, checks.is_our_picture, tables=drawn_from),
    output:
        pdf=RESULTS / "figures/{figure}.pdf",
        png=report(
            RESULTS / "figures/{figure}.png",
            caption="../report/figure.rst",
            category=if_current("Figures"),
            labels={"figure": "{figure}", "page": "1"},
        ),
        csv=RESULTS / "plotted/{figure}.csv",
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
        code=of_picture("code"),
        tables=of_picture("tables"),
        pages=html_escaped(of_picture("pages")),
        caption=page_caption,
        rank=lambda wildcards: picture(wildcards).analysis.rank,  # for the report's overview
        message=says("Drawing {results}/figures/{figure}.pdf and {results}/figures/{figure}.png"),
    message:
        "{params.message}"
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
        code=of_picture("code"),
        tables=of_picture("tables"),
        pages=html_escaped(later_page),
        caption=page_caption,
        message=says("Drawing {results}/figures/{figure}.page{page}.png"),
    message:
        "{params.message}"
    script:
        "../scripts/figure.py"


# The name of each figure and of each fit is a target.
for slug in [*STUDY.figures, *STUDY.fits]:

    rule:
        name:
            slug
        input:
            pictures_of(slug),
        message:
            "{rule} is complete"
