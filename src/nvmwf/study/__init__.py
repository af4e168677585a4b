"""What the Snakemake rules need. Read plan/study.py first."""
