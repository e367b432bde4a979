"""`monorail run`, which starts Snakemake and shows its progress."""
