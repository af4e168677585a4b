# Quantities of each set against a swept key.
rule:
    name:
        rule_name("scan")
    input:
        **guarded(
            moments=of_figure(rules.moments.output.moments),
            exact=of_figure(rules.exact.output.table),
            passage=of_figure(rules.passage.output.table, "passage"),
            runs=with_quantities(stored(PATHS)),
            passage_runs=with_quantities(stored(PASSAGES)),
        ),
    output:
        table=RESULTS / "scans/{figure}.parquet",
    log:
        RESULTS / "logs/scan/{figure}.log",
    wildcard_constraints:
        figure=one_of(STUDY.having("scan")),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(needs.solving),
        runtime=runtime(needs.reading, needs.solving),
    params:
        scan=setting("scan"),
        swept=swept,
        quantities=lambda wildcards: [*setting("quantities")(wildcards).items()],
        constants=with_quantities(lambda wildcards: STUDY.constants(wildcards.figure)),
        sets=with_quantities(sets(PATHS)),
        passage_sets=with_quantities(sets(PASSAGES)),
        times=setting("times"),
        message=says("Tabulating the scan {figure}"),
    message:
        "{params.message}"
    script:
        "../scripts/scan.py"
