# What a referee needs to repeat the study.
rule:
    name:
        rule_name("provenance")
    input:
        **guarded(
            checks.receipt_differs,
            is_claimed,
            moments=expand(rules.moments.output.moments, figure=STUDY.figures),
            exact=expand(rules.exact.output.table, figure=STUDY.figures),
            passage=expand(rules.passage.output.table, figure=STUDY.having("passage")),
            bias=[rules.bias.output.table] if STUDY.downscaled else [],
            fits=expand(outputs("fit").fits, fit=STUDY.fits),
            series=[fit.file for fit in STUDY.fits.values()],
            sources=[*provenance.data_copies(STUDY).values()],
        ),
    output:
        # With update(), a study that is run from this very file outlives a failure.
        study=report(update(RESULTS / "provenance/study.yaml"), category=if_current("Provenance")),
        requirements=report(
            RESULTS / "provenance/requirements.txt", category=if_current("Provenance")
        ),
        methods=report(RESULTS / "provenance/methods.md", category=if_current("Provenance")),
        data=[*provenance.data_copies(STUDY)],
    log:
        RESULTS / "logs/provenance.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        study=lambda wildcards: provenance.meaning(STUDY),
        spelling=lambda wildcards, output: as_text([provenance.study_text(STUDY)]),
        figures=html_escaped(lambda wildcards: provenance.figures_told(STUDY)),
        fits=html_escaped(lambda wildcards: provenance.fits_told(STUDY)),
        message=says("Recording the study, the versions and the methods in {results}/provenance"),
    message:
        "{params.message}"
    script:
        "../scripts/provenance.py"
