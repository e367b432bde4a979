"""What the rules for one run and those for a batch have in common. Each job has a list of runs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from snakemake.io import ancient, local

from monorail.sources.fetch import FetchFolder
from monorail.sources.tasks import Task
from monorail.workflow import resources
from monorail.workflow.plan import Plan
from monorail.workflow.rules.invocation import Invocation, plain_errors


class JobRules(ABC):
    fetched: str  # the pattern of the file that says that a job's reads have been fetched

    def __init__(self, invocation: Invocation, plan: Plan) -> None:
        self.invocation, self.plan = invocation, plan
        self._root = invocation.path(plan.out.root)

    @abstractmethod
    def tasks(self, wildcards: Any) -> Sequence[Task]: ...

    def path(self, pattern: str, **wildcards: str) -> str:
        """Name a file of the output folder. It stays there even with a default storage provider."""
        name = pattern.format(**wildcards) if wildcards else pattern
        marked: str = local(name if self._root == "." else f"{self._root}/{name}")
        return marked

    def is_current(self, wildcards: Any) -> bool:
        return not any(task.key in self.plan.pending for task in self.tasks(wildcards))

    @plain_errors
    def stamp(self, wildcards: Any) -> list[str]:
        return self.invocation.stamp(lambda: self.is_current(wildcards))

    @plain_errors
    def reads(self, wildcards: Any) -> list[str]:
        """List the file that says that the reads have been fetched, if they need to be.

        Local reads are not listed, because Snakemake would then stop all runs for one missing file.
        """
        is_remote = any(map(self.plan.recipe.downloads, self.tasks(wildcards)))
        is_fetched = is_remote and self.invocation.config["download_on"] == "login"
        return [self.path(self.fetched, **wildcards)] if is_fetched else []

    @plain_errors
    def frozen(self, wildcards: Any) -> list[str]:
        """List what a derived source has frozen. A current run is not redone for their dates."""
        files = list(map(self.path, self.plan.frozen_files.values()))
        if not (files and self.invocation.is_planning):
            return []
        return list(map(ancient, files)) if self.is_current(wildcards) else files

    def fetch_folders(self, wildcards: Any, threads: int) -> list[str]:
        remote = filter(self.plan.recipe.downloads, self.tasks(wildcards))
        return [str(FetchFolder(self.plan.out, *task.key).path) for task in remote]

    def arguments(self, wildcards: Any, resources: Any) -> list[str]:
        """List the arguments that `monorail sample` and `monorail batch` have in common."""
        inputs, invocation = self.plan.inputs, self.invocation
        arguments = [f"--reference={inputs.reference_path}", f"--out={inputs.out.root}"]
        if self.plan.derived_name:
            arguments.append(f"--derive={self.plan.derived_name}")
        # A cluster's node has a disk of its own, whereas a laptop's /tmp is often small.
        scratch = invocation.driver.get("scratch") if invocation.is_planning else resources.tmpdir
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
        reads_mb = [resources.input_mb(task.source) for task in self.tasks(wildcards)]
        return resources.JobSize(self.plan.recipe, reads_mb, is_batch="batch" in dict(wildcards))

    def at_once(self, wildcards: Any, threads: int) -> int:
        """Return how many of the job's runs it makes side by side."""
        size = self._size(wildcards)
        wanted_mb = min(threads, len(size.reads_mb)) * size.each_mb()
        return max(1, self.memory.room_mb(wanted_mb) // size.each_mb())

    def memory_mb(self, wildcards: Any, threads: int, attempt: int) -> int:
        each_mb = self._size(wildcards).each_mb(attempt)
        return self.memory.job_mb(self.at_once(wildcards, threads) * each_mb)

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        return self._size(wildcards).minutes(threads, attempt)

    def disk_mb(self, wildcards: Any, attempt: int) -> int:
        return self._size(wildcards).disk_mb(attempt)
