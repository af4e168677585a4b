# A param that takes `output` is no setting: Snakemake reruns nothing when it changes.
rule simulate:
    """Sample one batch of runs of one parameter set into the store."""
    input:
        **guarded(checks.stored_batch),
    output:
        # With update(), Snakemake does not delete the batch before a job that it thinks due.
        runs=update(RESULTS / "store/{key}/runs-{first}-{last}.parquet"),
    log:
        RESULTS / "logs/simulate/{key}/{first}-{last}.log",
    wildcard_constraints:
        first=r"\d+",
        last=r"\d+",
    priority: lambda wildcards: round(sampling(wildcards).seconds)
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.sampling),
        runtime=runtime(needs.sampling),
    params:
        recipe=lambda wildcards: sampling(wildcards).recipe,
        anew=lambda wildcards, output: anew("simulate"),
        message=sampling_message("simulate", "runs"),
    message:
        "{params.message}"
    script:
        "../scripts/simulate.py"


rule sample_passages:
    """Sample one batch of first-passage times into the store."""
    input:
        **guarded(checks.stored_batch),
    output:
        runs=update(RESULTS / "store/{key}/passages-{first}-{last}.parquet"),
    log:
        RESULTS / "logs/sample_passages/{key}/{first}-{last}.log",
    wildcard_constraints:
        first=r"\d+",
        last=r"\d+",
    priority: lambda wildcards: round(sampling(wildcards).seconds)
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.sampling),
        runtime=runtime(needs.sampling),
    params:
        recipe=lambda wildcards: sampling(wildcards).recipe,
        anew=lambda wildcards, output: anew("sample_passages"),
        message=sampling_message("sample_passages", "passages"),
    message:
        "{params.message}"
    script:
        "../scripts/simulate.py"
