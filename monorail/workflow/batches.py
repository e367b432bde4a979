"""Which small runs share a job. For a single cell, starting up takes longer than aligning."""

from collections.abc import Iterator, Sequence
from math import ceil

from monorail.sources.tasks import Task, read_tasks
from monorail.store.output_tree import OutputTree
from monorail.workflow import paths
from monorail.workflow.resources import input_mb

SMALL_RUN_MB = 200  # as compressed, which is a few million reads
BATCH_MB = 4_000  # This is one ordinary run's worth, so a batch counts as one download.


def divide(tasks: Sequence[Task], most: int) -> Iterator[list[Task]]:
    """Yield even batches of those runs that are known to be small, with the largest runs first."""
    sized = [(size, task) for task in tasks if (size := input_mb(task.source)) <= SMALL_RUN_MB]
    sized.sort(key=lambda each: -each[0])
    for is_local in True, False:  # Local runs need not wait for downloads.
        alike = [(size, task) for size, task in sized if task.source.is_local == is_local]
        total_mb = sum(size for size, _ in alike)
        count = max(ceil(len(alike) / most), ceil(total_mb / (BATCH_MB - SMALL_RUN_MB)))
        for first in range(count):
            if len(batch := [task for _, task in alike[first::count]]) > 1:
                yield batch


def stored_batch_names(out: OutputTree) -> dict[str, str]:
    """Return the name of each run's batch in the latest command, by the run's label."""
    lists = out.root.glob(paths.BATCH_LIST.format(study="*", batch="*"))
    return {task.label: path.stem for path in lists for task in read_tasks(path)}
