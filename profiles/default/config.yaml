# Snakemake applies this profile to every run of the workflow.
scheduler: greedy # the default solver stalls on large sweeps
rerun-incomplete: true # safe: every output is written atomically
show-failed-logs: true
quiet: [host, reason] # each job's message gives the reason in words
report-stylesheet: ../../workflow/report/style.css
