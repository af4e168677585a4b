rule moments:
    """Reduce a figure's runs to moments and fitted exponents."""
    input:
        inputs("moments"),
    output:
        STUDY.path("moments/{figure}.parquet"),
        STUDY.path("exponents/{figure}.parquet"),
    log:
        STUDY.path("logs/moments/{figure}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("moments"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("moments"),
        runtime=runtime("moments"),
    params:
        job=arguments("moments"),
    shell:
        RUN


rule densities:
    """Bin the runs at a few times, beside the exact and approximate densities."""
    input:
        inputs("densities"),
    output:
        STUDY.path("densities/{figure}.parquet"),
    log:
        STUDY.path("logs/densities/{figure}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("densities"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("densities"),
        runtime=runtime("densities"),
    params:
        job=arguments("densities"),
    shell:
        RUN


rule passage:
    """Bin the passage times, beside their exact law."""
    input:
        inputs("passage"),
    output:
        STUDY.path("passage/{figure}.parquet"),
    log:
        STUDY.path("logs/passage/{figure}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("passage"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("passage"),
        runtime=runtime("passage"),
    params:
        job=arguments("passage"),
    shell:
        RUN


rule summary:
    """Give every parameter set a verdict."""
    input:
        inputs("summary"),
    output:
        report(STUDY.path("summary.csv"), category="Summary"),
        STUDY.path("summary.md"),
        STUDY.path("slopes.parquet"),
    log:
        STUDY.path("logs/summary.log"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("summary"),
        runtime=runtime("summary"),
    params:
        job=arguments("summary"),
    shell:
        RUN
