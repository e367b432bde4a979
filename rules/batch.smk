# Small runs, many to a job. monorail/workflow/rules/batches.py explains how they join the rest.

BATCHES = FOLDER.batches


wildcard_constraints:
    batch=r"\d+",


rule fetch_batch:
    """Download the reads of a batch of small runs, one run after another."""
    input:
        plan=BATCHES.stamp,
    output:
        fetched=temp(touch(RUNS.path(paths.BATCH_FETCHED))),
    log:
        RUNS.path(paths.BATCH_FETCH_LOG),
    localrule: True
    conda:
        "../envs/fetch.yaml"
    threads: 0
    resources:
        downloads=1,
    params:
        monorail_batch=BATCHES.command,
    shell:
        "{params.monorail_batch:q} --fetch --lenient > {log:q} 2>&1"


rule summarize_batch:
    """Make many small runs of a study, side by side. Another try makes only the missing ones."""
    input:
        unpack(BATCHES.inputs),
    output:
        done=touch(RUNS.path(paths.BATCH_DONE)),
    log:
        RUNS.path(paths.BATCH_LOG),
    conda:
        "../envs/align.yaml"
    threads: BATCHES.threads
    resources:
        mem_mb=BATCHES.memory_mb,
        runtime=BATCHES.minutes,
        disk_mb=BATCHES.disk_mb,
    params:
        monorail_batch=BATCHES.command,
        at_once=BATCHES.at_once,
        fetched=BATCHES.fetch_folders,
    shell:
        "{params.monorail_batch:q} --lenient --at-once {params.at_once}"
        " --cores {threads} > {log:q} 2>&1 || (rm -rf {params.fetched:q}; false)"


checkpoint batches:
    """Wait for the batches of a study, or of all studies, before looking at their runs' files."""
    input:
        done=BATCHES.receipts,
    output:
        touch(RUNS.path(paths.BATCHES_DONE)),


BATCHES.checkpoint = checkpoints.batches
