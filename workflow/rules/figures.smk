CURVES = ("moments", "exponents")
TABLES = {
    "moments": shown_in(CURVES, rules.moments.output.moments),
    "analytic": shown_in(CURVES, rules.analytic.output.table),
    "exact": shown_in([*CURVES, "trajectories"], rules.exact.output.table),
    "exponents": shown_in(["exponents"], rules.moments.output.exponents),
    "densities": shown_in(["densities"], rules.densities.output.table),
    "passage": shown_in(["passage"], rules.passage.output.table),
    "spectrum": shown_in(["spectrum"], outputs("spectrum").table),
    "time_averages": shown_in(["time_averages"], outputs("time_averages").table),
    "single_averages": shown_in(["time_averages"], outputs("time_averages").single),
    "runs": first_runs,
    "fits": shown_in(["fit"], outputs("fit").fits),
    "states": shown_in(["fit"], outputs("fit").states),
    "posterior": shown_in(["fit"], outputs("fit").posterior),
    "residuals": shown_in(["fit"], outputs("fit").residuals),
    "bias": shown_in(["bias"], rules.bias.output.table),
}


rule figure:
    """Draw a picture: every page in the PDF, the first as a PNG."""
    input:
        **guarded(**TABLES),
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
        kind=lambda wildcards: picture(wildcards).kind,
        trajectories=trajectories,
        pages=lambda wildcards: picture(wildcards).pages,
        caption=lambda wildcards: caption(picture(wildcards), 1),
    script:
        "../scripts/figure.py"


rule page:
    """Draw a later page of a picture as a PNG."""
    input:
        **guarded(**TABLES),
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
        kind=lambda wildcards: picture(wildcards).kind,
        trajectories=trajectories,
        pages=later_page,
        caption=lambda wildcards: caption(picture(wildcards), int(wildcards.page)),
    script:
        "../scripts/figure.py"


rule summary:
    """Give every parameter set a verdict."""
    input:
        **guarded(
            moments=expand(rules.moments.output.moments, figure=STUDY.figures),
            exponents=expand(rules.moments.output.exponents, figure=STUDY.figures),
            analytic=expand(rules.analytic.output.table, figure=STUDY.figures),
            exact=expand(rules.exact.output.table, figure=STUDY.figures),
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
