rule moments:
    """Reduce a figure's runs to moments and fitted exponents."""
    input:
        rerun_if_stale("moments", surplus_batches),
        runs=batches(PATHS),
    output:
        moments=RESULTS / "moments/{figure}.parquet",
        exponents=RESULTS / "exponents/{figure}.parquet",
    log:
        RESULTS / "logs/moments/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.figures),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.reading),
    params:
        task=task("moments", "seed", "times", "window", sets=sets(PATHS)),
    message:
        "Averaging the runs of {wildcards.figure}{params.task.because}"
    script:
        "../scripts/moments.py"


rule densities:
    """Bin the runs at a few times, beside the exact and approximate densities."""
    input:
        rerun_if_stale("densities"),
        runs=batches(PATHS),
    output:
        table=RESULTS / "densities/{figure}.parquet",
        curves=RESULTS / "density_curves/{figure}.parquet",
    log:
        RESULTS / "logs/densities/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("densities")),
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.solving),
    params:
        task=task("densities", "seed", "times", "densities", "density_axes", sets=sets(PATHS)),
    message:
        "Binning the runs of {wildcards.figure}, beside the exact densities{params.task.because}"
    script:
        "../scripts/densities.py"
