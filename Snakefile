# Anomalous diffusion in nonlinear transformations of the noisy voter model.
# config.yaml is read and checked in common.smk, together with --configfile and --config.


include: "workflow/rules/common.smk"
include: "workflow/rules/cluster.smk"


report: "workflow/report/overview.rst"


rule all:
    default_target: True
    input:
        STUDY.targets(),


include: "workflow/rules/simulate.smk"
include: "workflow/rules/statistics.smk"
include: "workflow/rules/theory.smk"
include: "workflow/rules/figures.smk"


onsuccess:
    print(closing_lines(STUDY))
