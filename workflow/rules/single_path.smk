# Welch's spectrum of a figure's runs, beside the exact one.
rule:
    name:
        rule_name("spectrum")
    input:
        **guarded(runs=stored(PATHS), after=copies(PATHS)),
    output:
        table=RESULTS / "spectrum/{figure}.parquet",
    log:
        RESULTS / "logs/spectrum/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("spectrum")),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.solving),
        runtime=runtime(needs.reading, needs.solving),
    params:
        sets=sets(PATHS),
        times=setting("times"),
        seed=setting("seed"),
        runs=setting("runs"),
        message=says("Computing the spectrum of {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/spectrum.py"


# Time-averaged squared displacements, beside the exact ones and the ensemble's.
rule:
    name:
        rule_name("time_averages")
    input:
        **guarded(runs=stored(PATHS), after=copies(PATHS)),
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
        mem_mb=memory(needs.solving),
        runtime=runtime(needs.reading, needs.solving),
    params:
        sets=sets(PATHS),
        times=setting("times"),
        seed=setting("seed"),
        message=says("Computing the time averages of {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/time_averages.py"
