rule figure:
    """Draw a figure: every page in the PDF, the first as a PNG."""
    input:
        inputs("figure"),
    output:
        STUDY.path("figures/{figure}.pdf"),
        report(
            STUDY.path("figures/{figure}.png"),
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}", "page": "1"},
        ),
    log:
        STUDY.path("logs/figure/{figure}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("figure"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("figure"),
        runtime=runtime("figure"),
    params:
        job=arguments("figure"),
        caption=caption_text("figure"),
    shell:
        RUN


rule page:
    """Draw a later page of a figure as a PNG."""
    input:
        inputs("page"),
    output:
        report(
            STUDY.path("figures/{figure}.page{page}.png"),
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}", "page": "{page}"},
        ),
    log:
        STUDY.path("logs/figure/{figure}.page{page}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("page"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("page"),
        runtime=runtime("page"),
    params:
        job=arguments("page"),
        caption=caption_text("page"),
    shell:
        RUN


# Each figure's name is a target.
for slug in STUDY.pictures:

    rule:
        name:
            slug
        input:
            STUDY.targets(slug),
