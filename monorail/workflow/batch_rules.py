"""What the rules for batches of small runs ask of Python."""

import json
from typing import Any

from monorail.workflow import resources as sizing
from monorail.workflow.plan import BATCH_FETCH_RECEIPT
from monorail.workflow.rules import Rules
from monorail.workflow.task import Task


class BatchRules:
    def __init__(self, rules: Rules, threads_per_run: int, workflow: Any) -> None:
        self._rules, self._threads_per_run, self._workflow = rules, threads_per_run, workflow

    def _tasks(self, wildcards: Any) -> list[Task]:
        return self._rules.plan.batch(wildcards.study, wildcards.batch).tasks

    def _sizes_mb(self, wildcards: Any) -> list[int]:
        return [sizing.input_mb(task.source) for task in self._tasks(wildcards)]

    def _is_fetched_ahead(self, wildcards: Any) -> bool:
        return self._rules.is_fetched_ahead(self._tasks(wildcards)[0])

    def fetch_receipt(self, wildcards: Any) -> list[str]:
        receipt = self._rules.in_out(BATCH_FETCH_RECEIPT).format(**wildcards)
        return [receipt] * self._is_fetched_ahead(wildcards)

    def arguments(self, wildcards: Any) -> list[str]:
        plan = self._rules.plan
        return [
            str(plan.batch(wildcards.study, wildcards.batch).path),
            f"--reference={plan.reference.path}",
            f"--out={plan.out.root}",
            f"--options={json.dumps(plan.options.as_config())}",
            *self._rules.signing_arguments(self._tasks(wildcards)),
        ]

    def leniency(self, wildcards: Any, attempt: int) -> str:
        """The last try at fetching succeeds in any case, so that the runs that came are aligned."""
        return "--lenient" if attempt > self._workflow.execution_settings.retries else "--strict"

    def summarize_arguments(self, wildcards: Any, threads: int) -> list[str]:
        return [
            *self.arguments(wildcards),
            f"--at-once={self._at_once(wildcards, threads)}",
            *["--fetched"] * self._is_fetched_ahead(wildcards),
        ]

    def threads(self, wildcards: Any) -> int:
        """On one machine there may be too few batches to fill it, so each takes all that it can."""
        shares = len(self._tasks(wildcards)) if self._rules.is_on_one_machine else 1
        return self._threads_per_run * shares

    def _each_mb(self, wildcards: Any, attempt: int = 1) -> int:
        plan, largest = self._rules.plan, max(self._sizes_mb(wildcards))
        working_mb = sizing.working_mb(plan.options, largest, attempt, is_batched=True)
        return working_mb + sizing.own_index_mb(plan.reference)

    def _at_once(self, wildcards: Any, threads: int) -> int:
        wanted, each_mb = min(threads, len(self._tasks(wildcards))), self._each_mb(wildcards)
        return max(1, self._rules.memory.room_mb(wanted * each_mb) // each_mb)

    def memory_mb(self, wildcards: Any, threads: int, attempt: int) -> int:
        at_once = self._at_once(wildcards, threads)
        return self._rules.memory.job_mb(at_once * self._each_mb(wildcards, attempt))

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        reference = self._rules.plan.reference
        return sizing.batch_minutes(reference, self._sizes_mb(wildcards), threads, attempt)

    def disk_mb(self, wildcards: Any, attempt: int) -> int:
        options = self._rules.plan.options
        return sizing.run_disk_mb(sum(self._sizes_mb(wildcards)), options, attempt)
