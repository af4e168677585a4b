# Anomalous diffusion in nonlinear transformations of the noisy voter model.
# config.yaml is read and checked in common.smk, together with --configfile and --config.


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/copies.smk"
include: "workflow/rules/statistics.smk"
include: "workflow/rules/theory.smk"
include: "workflow/rules/single_path.smk"
include: "workflow/rules/scans.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/summary.smk"
include: "workflow/rules/provenance.smk"


rule all:
    default_target: True
    input:
        pictures(STUDY.pictures),
        rules.summary.output if STUDY.figures else [],
        outputs("comparison") if needs_comparison(STUDY) else [],
        provenance_unless_edited,
    message:
        "The study is complete"


onstart:
    mark_running(RESULTS)


onsuccess:
    copy_if_left_out()
    print_closing_lines()
