# These two rules draw every kind of picture. nvmwf/study/plan/pictures.py declares the kinds.
rule figure:
    """Draw a picture: every page in the PDF, the first as a PNG, and its numbers as CSV."""
    input:
        rerun_if_stale("figure", surplus_pages),
        tables=drawn_from,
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
        **limits(needs.drawing),
    params:
        task=drawing_task("figure"),
    message:
        "Drawing {output.pdf} and {output.png}{params.task.because}"
    script:
        "../scripts/figure.py"


rule page:
    """Draw a later page of a picture as a PNG."""
    input:
        rerun_if_stale("page"),
        tables=drawn_from,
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
        **limits(needs.drawing),
    params:
        task=drawing_task("page"),
    message:
        "Drawing {output.png}{params.task.because}"
    script:
        "../scripts/figure.py"
