# Jobs read runs from the store, whose folders are named by hashes. For users, simulations/ and
# passage_samples/ have a copy of the current ones, under the names of figure and set.
# _copy puts a batch there, and _tidy takes away those that are no longer current.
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
        study=lambda wildcards, output: STUDY.name,  # with `output`, a new name reruns nothing
        batches=lambda wildcards: STUDY.batches[wildcards.figure],
        message=says("Noting which of the stored runs {figure} uses"),
    message:
        "{params.message}"
    script:
        "../scripts/tidy.py"


rule _copy:
    """Show a stored batch under the names of its figure and set."""
    input:
        **guarded(checks.true_copy, runs=original, after=tidy_first),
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
        message=says("Copying runs to {results}/{folder}/{figure}/{set}/batch-{batch}.parquet"),
    message:
        "{params.message}"
    shell:
        "(cp {input.runs:q} {params.partial:q} && mv {params.partial:q} {output.runs:q}) 2>{log:q}"
