"""From a study to the jobs that Snakemake runs, and which of them are out of date."""
