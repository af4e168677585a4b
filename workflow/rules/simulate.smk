rule simulate:
    """Sample one batch of runs of one parameter set."""
    input:
        inputs("simulate"),
    output:
        STUDY.path("simulations/{figure}/{set}/batch-{batch}.parquet"),
    log:
        STUDY.path("logs/simulate/{figure}/{set}/batch-{batch}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("simulate"),
    priority: longest_first("simulate")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("simulate"),
        runtime=runtime("simulate"),
    params:
        job=arguments("simulate"),
    shell:
        RUN


rule sample_passages:
    """Sample one batch of first-passage times."""
    input:
        inputs("sample_passages"),
    output:
        STUDY.path("passage_samples/{figure}/{set}/batch-{batch}.parquet"),
    log:
        STUDY.path("logs/sample_passages/{figure}/{set}/batch-{batch}.log"),
    wildcard_constraints:
        figure=STUDY.pattern("sample_passages"),
    priority: longest_first("sample_passages")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("sample_passages"),
        runtime=runtime("sample_passages"),
    params:
        job=arguments("sample_passages"),
    shell:
        RUN
