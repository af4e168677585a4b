rule simulate:
    """Draw one batch of the runs of a set, unless the store has it."""
    input:
        rerun_if_stale("simulate", surplus_batches),
    output:
        runs=RESULTS / "simulations/{figure}/{set}/batch-{batch}.parquet",
    log:
        RESULTS / "logs/simulate/{figure}/{set}/{batch}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
        batch=r"\d{5}",
    priority: lambda wildcards: round(sampling(PATHS, wildcards)[0].seconds)
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.sampling, PATHS),
    params:
        task=sampling_task("simulate", PATHS),
        anew=is_forced("simulate"),
        doing=sampling_message("simulate", PATHS, "runs"),
    message:
        "{params.doing}{params.task.because}\n    into {output.runs}"
    script:
        "../scripts/simulate.py"


rule sample_passages:
    """Draw one batch of first-passage times, unless the store has it."""
    input:
        rerun_if_stale("sample_passages", surplus_batches),
    output:
        runs=RESULTS / "passage_samples/{figure}/{set}/batch-{batch}.parquet",
    log:
        RESULTS / "logs/sample_passages/{figure}/{set}/{batch}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
        batch=r"\d{5}",
    priority: lambda wildcards: round(sampling(PASSAGES, wildcards)[0].seconds)
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.sampling, PASSAGES),
    params:
        task=sampling_task("sample_passages", PASSAGES),
        anew=is_forced("sample_passages"),
        doing=sampling_message("sample_passages", PASSAGES, "passages"),
    message:
        "{params.doing}{params.task.because}\n    into {output.runs}"
    script:
        "../scripts/simulate.py"
