rule analytic:
    """Evaluate the paper's approximation and the stationary moments."""
    input:
        inputs("analytic"),
    output:
        STUDY.path("analytic/{figure}.parquet"),
    log:
        STUDY.path("logs/analytic/{figure}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("analytic"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("analytic"),
        runtime=runtime("analytic"),
    params:
        job=arguments("analytic"),
    shell:
        RUN


rule exact:
    """Solve the master equation."""
    input:
        inputs("exact"),
    output:
        STUDY.path("exact/{figure}.parquet"),
    log:
        STUDY.path("logs/exact/{figure}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("exact"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("exact"),
        runtime=runtime("exact"),
    params:
        job=arguments("exact"),
    shell:
        RUN


rule bias:
    """Compute what downscaling does to the moments, without sampling."""
    input:
        inputs("bias"),
    output:
        STUDY.path("downscale_bias.parquet"),
    log:
        STUDY.path("logs/bias.log"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("bias"),
        runtime=runtime("bias"),
    params:
        job=arguments("bias"),
    shell:
        RUN
