# Anomalous diffusion in nonlinear transformations of the noisy voter model.
# config.yaml is read and checked in common.smk, together with --configfile and --config.


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/statistics.smk"
include: "workflow/rules/theory.smk"
include: "workflow/rules/analyses.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/summary.smk"


rule all:
    default_target: True
    input:
        pictures(STUDY.pictures),
        rules.summary.output if STUDY.figures else [],
        rules.comparison.output if STUDY.has_fits_to_compare else [],
        rules.provenance.output,
    message:
        "The study is complete"


# The name of each figure and of each fit is a target, unless a rule has it.
for slug in [slug for slug in (*STUDY.figures, *STUDY.fits) if not rules.has(slug)]:

    rule:
        name:
            slug
        input:
            pictures_of(slug),
        message:
            "{rule} is complete"


onsuccess:
    print_closing_lines()
