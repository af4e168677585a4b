# A few numbers of each set against a swept key.
rule:
    name:
        spare("scan")
    input:
        **guarded(
            moments=own(rules.moments.output.moments),
            exact=own(rules.exact.output.table),
            passage=own(rules.passage.output.table, "passage"),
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
        mem_mb=memory(needs.formulas),
        runtime=runtime(needs.formulas),
    params:
        scan=setting("scan"),
        swept=swept,
    script:
        "../scripts/scan.py"
