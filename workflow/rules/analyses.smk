rule passage:
    """Bin the passage times, beside their exact law."""
    input:
        rerun_if_stale("passage"),
        runs=batches(PASSAGES),
    output:
        table=RESULTS / "passage/{figure}.parquet",
    log:
        RESULTS / "logs/passage/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("passage")),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.solving),
    params:
        task=task("passage", "seed", "times", "runs", sets=sets(PASSAGES)),
    message:
        "Computing the law of the passage times of {wildcards.figure}{params.task.because}"
    script:
        "../scripts/passage.py"


rule spectrum:
    """Estimate the spectrum of a figure's runs, beside the exact one."""
    input:
        rerun_if_stale("spectrum"),
        runs=batches(PATHS),
    output:
        table=RESULTS / "spectrum/{figure}.parquet",
    log:
        RESULTS / "logs/spectrum/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("spectrum")),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.solving),
    params:
        task=task("spectrum", "seed", "times", "runs", sets=sets(PATHS)),
    message:
        "Computing the spectrum of {wildcards.figure}{params.task.because}"
    script:
        "../scripts/spectrum.py"


rule time_averages:
    """Average squared displacements over time, beside the exact ones and the ensemble's."""
    input:
        rerun_if_stale("time_averages"),
        runs=batches(PATHS),
    output:
        table=RESULTS / "time_averages/{figure}.parquet",
        single=RESULTS / "single_averages/{figure}.parquet",
    log:
        RESULTS / "logs/time_averages/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("time_averages")),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.solving),
    params:
        task=task("time_averages", "seed", "times", sets=sets(PATHS)),
    message:
        "Computing the time averages of {wildcards.figure}{params.task.because}"
    script:
        "../scripts/time_averages.py"


rule scan:
    """Tabulate quantities of each set against a swept key."""
    input:
        rerun_if_stale("scan"),
        moments=rules.moments.output.moments,
        exact=rules.exact.output.table,
        passage=lambda w: rules.passage.output.table if setting("passage")(w) else [],
        runs=with_quantities(batches(PATHS)),
        passage_runs=with_quantities(batches(PASSAGES)),
    output:
        table=RESULTS / "scans/{figure}.parquet",
    log:
        RESULTS / "logs/scan/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("scan")),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.solving),
    params:
        task=task(
            "scan",
            "scan",
            "quantities",
            "times",
            swept=lambda w: {name: x.swept for name, x in figure_of(w).sets.items()},
            constants=lambda w: {name: x.constants for name, x in figure_of(w).sets.items()},
            sets=sets(PATHS),
            passage_sets=sets(PASSAGES),
        ),
    message:
        "Tabulating the scan {wildcards.figure}{params.task.because}"
    script:
        "../scripts/scan.py"
