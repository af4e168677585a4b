# Snakemake applies this profile to every run of the workflow.
scheduler: greedy # the default solver stalls on large sweeps
rerun-incomplete: true # safe: every output is written atomically
show-failed-logs: true
report-stylesheet: ../../workflow/report/style.css
rerun-triggers: mtime # the guard sees to params and code, also after a copy
