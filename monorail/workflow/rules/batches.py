"""The input functions of the rules for small runs, in rules/batch.smk.

A batch is only a quicker way to make a study's pending runs, and `summarize_run` stays the one rule
that has their files as outputs. A study waits at the checkpoint `batches`, and Snakemake then looks
at those files again. It finds them made, and gives a job of its own to any run that failed.
"""

import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from monorail.sources.fetch import FetchFolder
from monorail.sources.tasks import Task, read_tasks
from monorail.workflow import paths
from monorail.workflow.batches import divide
from monorail.workflow.rules.invocation import plain_errors
from monorail.workflow.rules.jobs import JobRules
from monorail.workflow.rules.runs import RunRules

ALL_STUDIES = "+all"  # No study can have this name.


class BatchRules(JobRules):
    fetched = paths.BATCH_FETCHED
    is_batch = True
    checkpoint: Any  # The Snakefile sets it.

    def __init__(self, runs: RunRules) -> None:
        super().__init__(runs.invocation, runs.plan)
        self._runs = runs
        self.waits_for_all = False  # Each checkpoint makes Snakemake go through all jobs again.
        self._asked_for: dict[Path, list[Task]] = {}  # by the file that is to list them

    @cached_property
    def _batches(self) -> dict[str, list[list[Task]]]:
        """The batches of each study. A batch is named by its number, counted from 1."""
        if self.invocation.is_forced(self._runs.rule):
            return {}  # Every run would be made again after the checkpoint.
        pending, most = self.plan.pending, self.invocation.config["batch_runs"]
        return {
            study: list(divide([task for task in tasks if task.key in pending], most))
            for study, tasks in self.plan.studies.items()
        }

    def _list_path(self, study: str, batch: str) -> Path:
        return self.plan.out.root / paths.BATCH_LIST.format(study=study, batch=batch)

    def tasks(self, wildcards: Any) -> list[Task]:
        if self.invocation.is_planning:
            return self._batches[wildcards.study][int(wildcards.batch) - 1]
        return read_tasks(self._list_path(**wildcards))

    def batched(self, study: str) -> list[Task]:
        return [task for batch in self._batches.get(study, ()) for task in batch]

    def _without_own_job(self, tasks: Iterable[Task]) -> list[Task]:
        return [task for task in tasks if task.key not in self._runs.asked_for]

    def wait_for(self, study: str) -> None:
        """Hold an input function back until the study's batches are done."""
        if self._without_own_job(self.batched(study)):
            self.checkpoint.get(scope=ALL_STUDIES if self.waits_for_all else study)

    @plain_errors
    def receipts(self, wildcards: Any) -> Iterable[str]:
        receipts = []
        for study in self._batches if wildcards.scope == ALL_STUDIES else [wildcards.scope]:
            for number, batch in enumerate(self._batches[study], 1):
                if self._without_own_job(batch):
                    self._asked_for[self._list_path(study, str(number))] = batch
                    receipts.append(self.path(paths.BATCH_DONE, study=study, batch=str(number)))
        return receipts

    def scheduled(self) -> dict[Path, list[Task]]:
        """Return the runs of each batch that is to run, by the file that is to list them."""
        return {path: self._without_own_job(batch) for path, batch in self._asked_for.items()}

    def is_fetched(self, wildcards: Any) -> bool:
        return self.invocation.may_fetch_ahead and super().is_fetched(wildcards)

    def command(self, wildcards: Any, resources: Any) -> list[str]:
        """Return `monorail batch` with the batch's arguments."""
        return [
            *(*self.invocation.program, "batch", str(self._list_path(**wildcards))),
            *self._common_arguments(wildcards, resources.tmpdir),
            f"--options={json.dumps(self.plan.recipe.options.as_config())}",
            *(["--fetched"] if self.is_fetched(wildcards) else []),
        ]

    def fetch_folders(self, wildcards: Any) -> list[str]:
        remote = filter(self.plan.recipe.downloads, self.tasks(wildcards))
        return [str(FetchFolder(self.plan.out, *task.key).path) for task in remote]

    def threads(self, wildcards: Any) -> int:
        """Give a batch all the cores it can use on one machine, where there may be no other."""
        shares = len(self.tasks(wildcards)) if self.invocation.is_on_one_machine else 1
        return int(self.invocation.config["threads"]["align"] * shares)
