# Snakemake applies these to every command in this folder.
keep-going: true # One bad run fails alone.
rerun-incomplete: true # A killed command leaves nothing half-made.
scheduler: monorail # This is the greedy one, with downloads kept just ahead of the aligner.
