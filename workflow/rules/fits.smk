# Fit a model to a user's series.
rule:
    name:
        rule_name("fit")
    input:
        **guarded(series=lambda wildcards: STUDY.fits[wildcards.fit].file),
    output:
        fits=RESULTS / "fits/{fit}.parquet",
        posterior=RESULTS / "posterior/{fit}.parquet",
        residuals=RESULTS / "residuals/{fit}.parquet",
        states=RESULTS / "states/{fit}.parquet",
        summary=report(RESULTS / "fits/{fit}.txt", category=if_current("Fits")),
    log:
        RESULTS / "logs/fit/{fit}.log",
    wildcard_constraints:
        fit=one_of(STUDY.fits),
    priority: 30
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.fitting),
        runtime=runtime(needs.fitting),
    params:
        as_typed=html_escaped(lambda wildcards: {"file": fit_setting("file")(wildcards)}),
        reading=html_escaped(lambda wildcards: STUDY.fits[wildcards.fit].reading),
        request=html_escaped(lambda wildcards: STUDY.fits[wildcards.fit].request),
        priors=html_escaped(fit_setting("priors")),
        draws=fit_setting("draws"),
        seed=fit_setting("seed"),
        forecast=fit_setting("forecast"),
        message=says("Fitting the series of {fit}"),
    message:
        "{params.message}"
    script:
        "../scripts/fit.py"


# Rank the fits that are of the same rows.
rule:
    name:
        rule_name("comparison")
    input:
        **guarded(
            checks.receipt_differs, is_comparison, fits=expand(outputs("fit").fits, fit=STUDY.fits)
        ),
    output:
        csv=report(RESULTS / "comparison.csv", category=if_current("Fits")),
    log:
        RESULTS / "logs/comparison.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.every_set),
        runtime=runtime(needs.every_set),
    params:
        names=html_escaped(lambda wildcards: [fit.name for fit in STUDY.fits.values()]),
        message=says("Ranking the fits in {results}/comparison.csv"),
    message:
        "{params.message}"
    script:
        "../scripts/comparison.py"
