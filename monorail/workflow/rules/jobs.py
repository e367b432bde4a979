"""What the rules for one run and those for a batch have in common. Each job has a list of runs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any

from snakemake.io import ancient, local

from monorail.sources.tasks import Task
from monorail.workflow import resources
from monorail.workflow.plan import Plan
from monorail.workflow.rules.invocation import Invocation, plain_errors


class JobRules(ABC):
    fetched: str  # the pattern of the file that says that a job's reads have been fetched
    is_batch = False

    def __init__(self, invocation: Invocation, plan: Plan) -> None:
        self.invocation, self.plan = invocation, plan
        self._root = invocation.path(plan.out.root)
        self._input_mb = cache(resources.input_mb)

    @abstractmethod
    def tasks(self, wildcards: Any) -> Sequence[Task]: ...

    def path(self, pattern: str, **wildcards: str) -> str:
        """Name a file of the output folder. It stays there even with a default storage provider."""
        name = pattern.format(**wildcards) if wildcards else pattern
        marked: str = local(name if self._root == "." else f"{self._root}/{name}")
        return marked

    @plain_errors
    def inputs(self, wildcards: Any) -> dict[str, list[str]]:
        """Name a job's inputs. One function does it, since Snakemake is slow to call each.

        `reads` says that the reads have been fetched, and `frozen` is what a derived source has
        frozen. Local reads are not listed, because Snakemake would then stop all runs for one
        missing file.
        """
        reads = [self.path(self.fetched, **wildcards)] if self.is_fetched(wildcards) else []
        frozen = list(map(self.path, self.plan.frozen_files.values()))
        if not self.invocation.is_planning:
            return {"reads": reads}
        if frozen and self._is_current(wildcards):
            frozen = list(map(ancient, frozen))
        return {"reads": reads, "frozen": frozen, "plan": self.stamp(wildcards)}

    def _is_current(self, wildcards: Any) -> bool:
        return not any(task.key in self.plan.pending for task in self.tasks(wildcards))

    def stamp(self, wildcards: Any) -> list[str]:
        return self.invocation.stamp(lambda: self._is_current(wildcards))

    def is_fetched(self, wildcards: Any) -> bool:
        """Say whether another job fetches the reads of this one."""
        is_remote = any(map(self.plan.recipe.downloads, self.tasks(wildcards)))
        return is_remote and self.invocation.config["download_on"] == "login"

    def _common_arguments(self, wildcards: Any, tmpdir: str) -> list[str]:
        """List the arguments that `monorail sample` and `monorail batch` have in common."""
        inputs, invocation = self.plan.inputs, self.invocation
        arguments = [f"--reference={inputs.reference_path}", f"--out={inputs.out.root}"]
        if self.plan.derived_name:
            arguments.append(f"--derive={self.plan.derived_name}")
        # A cluster's node has a disk of its own, whereas a laptop's /tmp is often small.
        scratch = invocation.driver.get("scratch") if invocation.is_planning else tmpdir
        if scratch:
            arguments.append(f"--scratch={scratch}")
        # Commands are logged and can be seen by all, so a job looks up its secrets itself.
        sources = (task.source.without_secrets() for task in self.tasks(wildcards))
        if any(file.lacks_secrets for source in sources for file in source.files()):
            arguments += (f"--signed-in={sheet}" for sheet in inputs.sheets)
        return arguments

    @property
    def memory(self) -> resources.JobMemory:
        limit_mb, is_held = self.invocation.memory_limit_mb, self.invocation.index_is_held
        return resources.JobMemory(
            resources.index_mb(self.plan.recipe.reference), limit_mb, is_held
        )

    def _size(self, wildcards: Any) -> resources.JobSize:
        reads_mb = [self._input_mb(task.source) for task in self.tasks(wildcards)]
        return resources.JobSize(self.plan.recipe, reads_mb, self.is_batch)

    def at_once(self, wildcards: Any, threads: int) -> int:
        """Return how many of the job's runs it makes side by side."""
        size = self._size(wildcards)
        wanted_mb = min(threads, len(size.reads_mb)) * size.each_mb()
        return max(1, self.memory.room_mb(wanted_mb) // size.each_mb())

    def memory_mb(self, wildcards: Any, threads: int, attempt: int) -> int:
        at_once = self.at_once(wildcards, threads) if self.is_batch else 1
        return self.memory.job_mb(at_once * self._size(wildcards).each_mb(attempt))

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        return self._size(wildcards).minutes(threads, attempt)

    def disk_mb(self, wildcards: Any, attempt: int) -> int:
        return self._size(wildcards).disk_mb(attempt)
