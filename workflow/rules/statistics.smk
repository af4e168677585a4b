rule moments:
    """Reduce a figure's runs to moments and fitted exponents."""
    input:
        **guarded(runs=stored(PATHS), after=copies(PATHS)),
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
        mem_mb=memory(needs.reading),
        runtime=runtime(needs.reading),
    params:
        sets=sets(PATHS),
        times=setting("times"),
        seed=setting("seed"),
        window=setting("window"),
        message=says("Averaging the runs of {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/moments.py"


rule densities:
    """Bin the runs at a few times, beside the exact and approximate densities."""
    input:
        **guarded(runs=stored(PATHS), after=copies(PATHS)),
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
        mem_mb=memory(needs.solving),
        runtime=runtime(needs.reading, needs.solving),
    params:
        sets=sets(PATHS),
        times=setting("times"),
        seed=setting("seed"),
        densities=setting("densities"),
        axes=setting("density_axes"),
        message=says("Binning the runs of {figure}, beside the exact densities"),
    message:
        "{params.message}"
    script:
        "../scripts/densities.py"


rule passage:
    """Bin the passage times, beside their exact law."""
    input:
        **guarded(runs=stored(PASSAGES), after=copies(PASSAGES)),
    output:
        table=RESULTS / "passage/{figure}.parquet",
    log:
        RESULTS / "logs/passage/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("passage")),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.solving),
        runtime=runtime(needs.solving),
    params:
        sets=sets(PASSAGES),
        times=setting("times"),
        seed=setting("seed"),
        runs=setting("runs"),
        message=says("Computing the law of the passage times of {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/passage.py"
