# The per-sample workflow: from one run's reads to its folder of summaries.
# The Snakefile includes it for every run, and one_run.smk for a grid's task.

from monorail.store.names import NAME_PATTERN
from monorail.workflow import paths

RUNS = FOLDER.runs


wildcard_constraints:
    study=NAME_PATTERN,
    run=NAME_PATTERN,


rule fetch_run:
    """Download one run's reads."""
    input:
        plan=RUNS.stamp,
    output:
        fetched=temp(touch(RUNS.path(paths.FETCHED))),
    log:
        RUNS.path(paths.FETCH_LOG),
    priority: RUNS.fetch_priority
    localrule: True
    conda:
        "../envs/fetch.yaml"
    threads: 0
    resources:
        downloads=1,
    params:
        monorail_sample=RUNS.fetch_command,
    shell:
        "{params.monorail_sample:q} --fetch-only > {log:q} 2>&1"


rule summarize_run:
    """Align one run and reduce the alignments to its summaries, in one pass."""
    input:
        unpack(RUNS.inputs),
    output:
        # These are all.bw, sums.npz, counts.npz and the other files that the run products name.
        **RUNS.files(),
        manifest=RUNS.path("runs/{study}/{run}/manifest.json"),
    log:
        RUNS.path(paths.RUN_LOG),
    conda:
        "../envs/align.yaml"
    threads: config["threads"]["align"]
    resources:
        mem_mb=RUNS.memory_mb,
        runtime=RUNS.minutes,
        disk_mb=RUNS.disk_mb,
    params:
        monorail_sample=RUNS.command,
        fetched=RUNS.path("state/fetched/{study}/{run}"),
    shell:
        # The command deletes the reads that were fetched for it, unless it is killed.
        "{params.monorail_sample:q} --cores {threads} > {log:q} 2>&1"
        " || (rm -rf {params.fetched:q}; false)"


rule run_file:
    """Offer a file that only some runs have, such as plus.bw. summarize_run has written it."""
    input:
        manifest=rules.summarize_run.output.manifest,
    output:
        update(RUNS.path("runs/{study}/{run}/{file}")),
    wildcard_constraints:
        file=RUNS.other_files(),
