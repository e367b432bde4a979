"""Where the workflow keeps its logs and its own records, as patterns inside an output folder."""

from pathlib import Path

from monorail.store.output_tree import OutputTree

RUN = "runs/{study}/{run}"
MANIFEST = f"{RUN}/manifest.json"
SUPERSEDED = "superseded/{study}/{run}"

SNAKEMAKE_LOG = "logs/snakemake.log"
FETCH_LOG = "logs/fetch/{study}/{run}.log"
RUN_LOG = "logs/summarize/{study}/{run}.log"
BATCH_LOGS = "logs/batches"
BATCH_FETCH_LOG = BATCH_LOGS + "/{study}/{batch}.fetch.log"
BATCH_LOG = BATCH_LOGS + "/{study}/{batch}.log"

LOCK = ".workflow.lock"
KEPT = "state/workflow/kept.json"
FORCED = "state/workflow/forced.json"
FETCHED = "state/workflow/fetched/{study}/{run}"
BATCHES = "state/workflow/batches"
BATCH_LIST = BATCHES + "/{study}/{batch}.jsonl"
BATCH_FETCHED = BATCHES + "/{study}/{batch}.fetched"
BATCH_DONE = BATCHES + "/{study}/{batch}.done"
BATCHES_DONE = "state/workflow/batched/{scope}"


def of_run(out: OutputTree, pattern: str, study: str, run: str) -> Path:
    return out.root / pattern.format(study=study, run=run)
