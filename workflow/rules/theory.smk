rule analytic:
    """Evaluate the paper's approximation and the stationary moments."""
    input:
        rerun_if_stale("analytic"),
    output:
        table=RESULTS / "analytic/{figure}.parquet",
    log:
        RESULTS / "logs/analytic/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.formulas),
    params:
        task=task("analytic", "seed", "times", sets=sets()),
    message:
        "Evaluating the paper's formulas for {wildcards.figure}{params.task.because}"
    script:
        "../scripts/analytic.py"


rule exact:
    """Solve the master equation."""
    input:
        rerun_if_stale("exact"),
    output:
        table=RESULTS / "exact/{figure}.parquet",
    log:
        RESULTS / "logs/exact/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.solving),
    params:
        task=task("exact", "seed", "times", sets=sets(), sampled=lambda w: setting("runs")(w) > 0),
    message:
        "Solving the master equation for {wildcards.figure}{params.task.because}"
    script:
        "../scripts/exact.py"


rule bias:
    """Compute what downscaling does to the moments, without sampling."""
    input:
        rerun_if_stale("bias"),
        exact=expand(rules.exact.output, figure=STUDY.downscaled),
    output:
        table=RESULTS / "downscale_bias.parquet",
    log:
        RESULTS / "logs/bias.log",
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.every_set),
    params:
        task=task("bias"),
    message:
        "Computing the bias of downscaling{params.task.because}"
    script:
        "../scripts/bias.py"
