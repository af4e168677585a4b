rule summary:
    """Give every parameter set its verdict and its main numbers."""
    input:
        rerun_if_stale("summary"),
        moments=expand(rules.moments.output.moments, figure=STUDY.figures),
        exponents=expand(rules.moments.output.exponents, figure=STUDY.figures),
        analytic=expand(rules.analytic.output.table, figure=STUDY.figures),
        exact=expand(rules.exact.output.table, figure=STUDY.figures),
        passage=expand(rules.passage.output.table, figure=STUDY.having("passage")),
    output:
        csv=report(RESULTS / "summary.csv", category=if_current("Summary")),
        markdown=RESULTS / "summary.md",
        html=RESULTS / "summary.html",
        slopes=RESULTS / "slopes.parquet",
    log:
        RESULTS / "logs/summary.log",
    conda:
        ENVIRONMENT
    resources:
        **limits(needs.every_set),
    params:
        task=task(
            "summary",
            figures=lambda w: [f.name for f in STUDY.figures.values()],
            verdicts=lambda w: [f.name for f in STUDY.figures.values() if f.is_about_exponent],
            code=tasks.REPORTS,
        ),
    message:
        "Summing up all figures in {output.markdown}{params.task.because}"
    script:
        "../scripts/summary.py"


rule provenance:
    """Record what a referee needs to repeat the study."""
    input:
        rerun_if_stale("provenance", surplus_series),
        moments=expand(rules.moments.output.moments, figure=STUDY.figures),
        exact=expand(rules.exact.output.table, figure=STUDY.figures),
        passage=expand(rules.passage.output.table, figure=STUDY.having("passage")),
        bias=rules.bias.output if STUDY.downscaled else [],
        fits=expand(rules.fit.output.fits, fit=STUDY.fits),
        series=expand(rules.fit.output.series, fit=STUDY.fits),
    output:
        # With update(), a study that is run from this very file outlives a failure.
        study=report(update(RESULTS / "provenance/study.yaml"), category=if_current("Provenance")),
        versions=report(RESULTS / "provenance/requirements.txt", category=if_current("Provenance")),
        methods=report(RESULTS / "provenance/methods.md", category=if_current("Provenance")),
        series=[RESULTS / f"provenance/{fit}.csv" for fit in STUDY.fits],
    log:
        RESULTS / "logs/provenance.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        task=task(
            "provenance",
            study=lambda w: STUDY.for_referees(),
            figures=lambda w: {f.name: f.settings.runs for f in STUDY.figures.values()},
            code=tasks.PICTURES,
        ),
    message:
        "Recording the study, the versions and the methods beside {output.study}{params.task.because}"
    script:
        "../scripts/provenance.py"
