rule analytic:
    """Evaluate the paper's approximation and the stationary moments."""
    input:
        **guarded(),
    output:
        table=RESULTS / "analytic/{figure}.parquet",
    log:
        RESULTS / "logs/analytic/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.formulas),
        runtime=runtime(needs.formulas),
    params:
        sets=sets(),
        times=setting("times"),
        seed=setting("seed"),
        message=says("Evaluating the paper's formulas for {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/analytic.py"


rule exact:
    """Solve the master equation."""
    input:
        **guarded(),
    output:
        table=RESULTS / "exact/{figure}.parquet",
    log:
        RESULTS / "logs/exact/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.solving),
        runtime=runtime(needs.solving),
    params:
        sets=sets(),
        times=setting("times"),
        seed=setting("seed"),
        sampled=lambda wildcards: setting("runs")(wildcards) > 0,
        message=says("Solving the master equation for {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/exact.py"


rule bias:
    """Compute what downscaling does to the moments, without sampling."""
    input:
        **guarded(exact=expand(rules.exact.output, figure=STUDY.downscaled)),
    output:
        table=RESULTS / "downscale_bias.parquet",
    log:
        RESULTS / "logs/bias.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.every_set),
        runtime=runtime(needs.every_set),
    params:
        message=says("Computing the bias of downscaling"),
    message:
        "{params.message}"
    script:
        "../scripts/bias.py"
