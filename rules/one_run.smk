# The per-sample workflow on its own. `monorail sample --snakemake` runs it, as a grid's runner does.


include: "common.smk"
include: "sample.smk"


rule all:
    default_target: True
    input:
        FOLDER.single_runs,
