rule fit:
    """Fit a model to a user's series."""
    input:
        rerun_if_stale("fit"),
        data=lambda w: [] if is_from_the_future(fit_of(w).file) else fit_of(w).file,
    output:
        fits=RESULTS / "fits/{fit}.parquet",
        posterior=RESULTS / "posterior/{fit}.parquet",
        residuals=RESULTS / "residuals/{fit}.parquet",
        states=RESULTS / "states/{fit}.parquet",
        series=RESULTS / "series/{fit}.csv",
        summary=report(RESULTS / "fits/{fit}.txt", category=if_current("Fits")),
    log:
        RESULTS / "logs/fit/{fit}.log",
    wildcard_constraints:
        fit=one_of(STUDY.fits),
    priority: 30
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.fitting),
    params:
        task=task(
            "fit",
            "file",
            "priors",
            "draws",
            "seed",
            "forecast",
            checksum=lambda w: fit_of(w).checksum,
            reading=lambda w: fit_of(w).reading,
            request=lambda w: fit_of(w).request,
            code=tasks.FITS,
        ),
        data=lambda w, output: tasks.ReportedParam(path=fit_of(w).file),
    message:
        "Fitting the series of {wildcards.fit}{params.task.because}"
    script:
        "../scripts/fit.py"


rule comparison:
    """Rank the fits that are of the same rows."""
    input:
        rerun_if_stale("comparison"),
        fits=fits_to_compare,
    output:
        csv=report(RESULTS / "comparison.csv", category=if_current("Fits")),
    log:
        RESULTS / "logs/comparison.log",
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.every_set),
    params:
        task=task(
            "comparison", fits=lambda w: [x.name for x in STUDY.fits.values()], code=tasks.REPORTS
        ),
    message:
        "Ranking the fits in {output.csv}{params.task.because}"
    script:
        "../scripts/comparison.py"
