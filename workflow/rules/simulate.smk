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
        anew=lambda wildcards: anew("simulate"),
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
        anew=lambda wildcards: anew("sample_passages"),
    script:
        "../scripts/simulate.py"


# No figure's name begins with an underscore, so these two cannot take one's place as a target.
rule _tidy:
    """Clear a figure's folders of surplus batches, and see that the store has them all."""
    input:
        **guarded(checks.tidy_figure),
    output:
        runs=RESULTS / "settings/runs/{figure}.json",
    log:
        RESULTS / "logs/tidy/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        study=lambda wildcards: STUDY.name,
        batches=lambda wildcards: STUDY.batches[wildcards.figure],
    script:
        "../scripts/tidy.py"


rule _copy:
    """Show a stored batch under the names of its figure and set."""
    input:
        **guarded(checks.true_copy, runs=original, after=rescue),
    output:
        runs=RESULTS / "{folder}/{figure}/{set}/batch-{batch}.parquet",
    log:
        RESULTS / "logs/copy/{folder}/{figure}/{set}/{batch}.log",
    wildcard_constraints:
        folder=one_of([PATHS, PASSAGES]),
        figure=one_of(STUDY.figures),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        partial=lambda wildcards, output: str(Path(output.runs).with_name(f".{wildcards.batch}")),
    shell:
        "(cp {input.runs:q} {params.partial:q} && mv {params.partial:q} {output.runs:q}) 2>{log:q}"
