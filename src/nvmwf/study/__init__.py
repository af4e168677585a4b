"""What the Snakemake rules need. Read loading.py first, which plans a study."""
