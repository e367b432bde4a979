"""The input functions and resources of the rules for small runs, in rules/batch.smk.

A batch is only a quicker way to make a study's pending runs, and `summarize_run` stays the one rule
that has their files as outputs. A study waits at the checkpoint `batches`, and Snakemake then looks
at those files again. It finds them made, and gives a job of its own to any run that failed.
"""

import json
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from monorail.sources.fetch import FetchFolder
from monorail.sources.tasks import Task, read_tasks, write_tasks
from monorail.workflow import paths, resources
from monorail.workflow.batches import divide
from monorail.workflow.invocation import plain_errors
from monorail.workflow.plan import Key
from monorail.workflow.run_rules import RunRules

ALL_STUDIES = "+all"  # No study can have this name.


class BatchRules:
    checkpoint: Any  # The Snakefile sets it.

    def __init__(self, runs: RunRules) -> None:
        self._runs, self._plan, self._invocation = runs, runs.plan, runs.invocation
        self.waits_for_all = False  # Each checkpoint makes Snakemake go through all jobs again.
        self._asked_for: set[Key] = set()  # by study and the batch's name

    @cached_property
    def _batches(self) -> dict[str, dict[str, list[Task]]]:
        """The batches of each study, by their names."""
        if self._invocation.is_forced(f"{self._plan.rule_prefix}summarize_run"):
            return {}  # Every run would be made again after the checkpoint.
        batches = {}
        for study, tasks in self._plan.studies.items():
            pending = [task for task in tasks if (study, task.name) in self._plan.pending]
            divided = divide(pending, self._invocation.config["batch_runs"])
            batches[study] = {str(number): batch for number, batch in enumerate(divided, 1)}
        return batches

    def batched(self, study: str) -> list[Task]:
        return [task for batch in self._batches.get(study, {}).values() for task in batch]

    def wait_for(self, study: str) -> None:
        """Hold an input function back until the study's batches are done."""
        if self._left_to_batches(self.batched(study)):
            self.checkpoint.get(scope=ALL_STUDIES if self.waits_for_all else study)

    def _left_to_batches(self, tasks: Iterable[Task]) -> list[Task]:
        return [task for task in tasks if (task.study, task.name) not in self._runs.with_own_job]

    @plain_errors
    def receipts(self, wildcards: Any) -> list[str]:
        studies = self._batches if wildcards.scope == ALL_STUDIES else [wildcards.scope]
        asked_for = [
            (study, name)
            for study in studies
            for name, tasks in self._batches[study].items()
            if self._left_to_batches(tasks)
        ]
        self._asked_for.update(asked_for)
        return [self._runs.path(paths.BATCH_DONE, study=s, batch=name) for s, name in asked_for]

    def scheduled(self) -> dict[Key, list[Task]]:
        """Return the batches that are to run, without the runs that have jobs of their own."""
        return {
            key: self._left_to_batches(self._batches[key[0]][key[1]]) for key in self._asked_for
        }

    def store(self) -> None:
        """Write the lists for the jobs, which would find other runs pending when they start."""
        for (study, name), tasks in self.scheduled().items():
            write_tasks(
                tasks, self._plan.out.root / paths.BATCH_LIST.format(study=study, batch=name)
            )

    def _tasks(self, wildcards: Any) -> list[Task]:
        if self._invocation.is_planning:
            return self._batches[wildcards.study][wildcards.batch]
        return read_tasks(self._plan.out.root / paths.BATCH_LIST.format(**wildcards))

    def stamp(self, wildcards: Any) -> list[str]:
        return self._invocation.stamp(lambda: False)

    def _is_fetched_ahead(self, wildcards: Any) -> bool:
        runs = self._runs
        return runs.may_fetch_ahead and any(map(runs.is_fetched_ahead, self._tasks(wildcards)))

    def reads(self, wildcards: Any) -> list[str]:
        fetched = self._runs.path(paths.BATCH_FETCHED, **wildcards)
        return [fetched] if self._is_fetched_ahead(wildcards) else []

    def arguments(self, wildcards: Any, resources: Any) -> list[str]:
        return [
            str(self._plan.out.root / paths.BATCH_LIST.format(**wildcards)),
            *self._runs.common_arguments(self._tasks(wildcards), resources.tmpdir),
            f"--options={json.dumps(self._plan.recipe.options.as_config())}",
            *(["--fetched"] if self._is_fetched_ahead(wildcards) else []),
        ]

    def fetch_folders(self, wildcards: Any, threads: int) -> list[str]:
        remote = filter(self._plan.recipe.downloads, self._tasks(wildcards))
        return [str(FetchFolder(self._plan.out, task.study, task.name).path) for task in remote]

    def threads(self, wildcards: Any) -> int:
        """Give a batch all the cores it can use on one machine, where there may be no other."""
        shares = len(self._tasks(wildcards)) if self._invocation.is_on_one_machine else 1
        return int(self._invocation.config["threads"]["align"] * shares)

    def _sizes_mb(self, wildcards: Any) -> list[int]:
        return [resources.input_mb(task.source) for task in self._tasks(wildcards)]

    def _each_mb(self, wildcards: Any, attempt: int = 1) -> int:
        recipe, largest = self._plan.recipe, max(self._sizes_mb(wildcards), default=0)
        working_mb = resources.working_mb(recipe.options, largest, attempt, is_batched=True)
        return working_mb + resources.own_index_mb(recipe.reference)

    def at_once(self, wildcards: Any, threads: int) -> int:
        wanted, each_mb = min(threads, len(self._tasks(wildcards))), self._each_mb(wildcards)
        return max(1, self._runs.memory.room_mb(wanted * each_mb) // each_mb)

    def memory_mb(self, wildcards: Any, threads: int, attempt: int) -> int:
        at_once = self.at_once(wildcards, threads)
        return self._runs.memory.job_mb(at_once * self._each_mb(wildcards, attempt))

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        reference = self._plan.recipe.reference
        return resources.batch_minutes(reference, self._sizes_mb(wildcards), threads, attempt)

    def disk_mb(self, wildcards: Any, attempt: int) -> int:
        options = self._plan.recipe.options
        return resources.run_disk_mb(sum(self._sizes_mb(wildcards)), options, attempt)
