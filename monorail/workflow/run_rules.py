"""The files, input functions and resources of the rules for one run, in rules/sample.smk."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from snakemake.io import ancient, local

from monorail.aligners.registry import ALIGNERS
from monorail.errors import InputError
from monorail.sources.fetch import FetchFolder
from monorail.sources.tasks import Task
from monorail.workflow import paths, resources
from monorail.workflow.invocation import Invocation, plain_errors
from monorail.workflow.plan import DerivedPlan, Key, Plan


class RunRules:
    def __init__(self, invocation: Invocation, plan: Plan) -> None:
        self.invocation, self.plan = invocation, plan
        self.with_own_job: set[Key] = set()  # the runs whose files Snakemake has asked for
        self._root = invocation.path(plan.out.root)

    def path(self, pattern: str, **wildcards: str) -> str:
        """Name a file of the output folder. It stays there even with a default storage provider."""
        name = pattern.format(**wildcards) if wildcards else pattern
        marked: str = local(name if self._root == "." else f"{self._root}/{name}")
        return marked

    @cached_property
    @plain_errors
    def file_patterns(self) -> dict[str, str]:
        """The files that every run has with these options, by their names as outputs."""
        products = self.plan.inputs.options.products_for(needs_aligner=False)
        return {name: f"{paths.RUN}/{file}" for p in products for name, file in p.files.items()}

    def files(self) -> dict[str, str]:
        return {name: self.path(pattern) for name, pattern in self.file_patterns.items()}

    def other_files(self) -> str:
        """Return a regular expression for the files that only some runs have."""
        products = self.plan.inputs.options.products
        writers: list[Any] = [*products, *ALIGNERS.values()]
        patterns = [pattern for writer in writers for pattern in writer.other_files]
        patterns += (
            re.escape(file) for p in products if p.needs_aligner for file in p.files.values()
        )
        return "|".join(patterns)

    @plain_errors
    def task(self, wildcards: Any) -> Task:
        if task := self.plan.tasks.get((wildcards.study, wildcards.run)):
            return task
        raise InputError(f"The sheets have no run {wildcards.run} in study {wildcards.study}.")

    @plain_errors
    def stamp(self, wildcards: Any) -> list[str]:
        task = self.task(wildcards)
        self.with_own_job.add(key := (task.study, task.name))
        return self.invocation.stamp(lambda: key not in self.plan.pending)

    def reads(self, wildcards: Any) -> list[str]:
        """List the file that says that the run's reads have been fetched.

        Local reads are not listed, because Snakemake would then stop all runs for one missing file.
        """
        is_fetched = self.is_fetched_ahead(self.task(wildcards))
        return [self.path(paths.FETCHED, **wildcards)] if is_fetched else []

    def frozen(self, wildcards: Any) -> list[str]:
        """List what a derived source has frozen. A current run is not redone for their dates."""
        if not (self.invocation.is_planning and isinstance(self.plan, DerivedPlan)):
            return []
        files = map(self.path, self.plan.derived.frozen_files.values())
        is_pending = (
            not wildcards.get("run") or (wildcards.study, wildcards.run) in self.plan.pending
        )
        return list(files if is_pending else map(ancient, files))

    @plain_errors
    def is_fetched_ahead(self, task: Task) -> bool:
        return self.invocation.config["download_on"] == "login" and self.plan.recipe.downloads(task)

    @property
    def may_fetch_ahead(self) -> bool:
        """Whether fetch jobs may run. On one machine with no limit they would fill the disk."""
        return self.invocation.limits_downloads or not self.invocation.is_on_one_machine

    def fetcher(self, wildcards: Any, threads: int) -> list[str]:
        """Return the fetch job's command. If that does nothing, the run's own job fetches."""
        return self.invocation.program if self.may_fetch_ahead else ["true"]

    def fetch_priority(self, wildcards: Any) -> int:
        """Fetch in the sheet's order, but first what an interrupted command has left on disk."""
        key = wildcards.study, wildcards.run
        return 0 if FetchFolder(self.plan.out, *key).path.exists() else -self._places[key]

    @cached_property
    def _places(self) -> dict[Key, int]:
        return {key: place for place, key in enumerate(self.plan.tasks, 1)}

    def fetch_folder(self, wildcards: Any, threads: int) -> str:
        return str(FetchFolder(self.plan.out, wildcards.study, wildcards.run).path)

    def arguments(self, wildcards: Any, resources: Any) -> list[str]:
        task = self.task(wildcards)
        arguments = [
            *self.common_arguments([task], resources.tmpdir),
            f"--run-source={task.source.without_secrets().to_json()}",
            f"--strandedness={task.strandedness}",
            *self.plan.recipe.options.as_arguments(),
        ]
        if self.invocation.is_forced(
            f"{self.plan.rule_prefix}summarize_run", self.plan.recipe.folder(task).path
        ):
            arguments.append("--force")
        if self.invocation.index_is_held and self.plan.recipe.aligns(task):
            arguments.append("--shared-genome")
        if status := self.invocation.driver.get("status_file"):
            arguments.append(f"--status-file={status}")
        return arguments

    def common_arguments(self, tasks: Sequence[Task], tmpdir: str) -> list[str]:
        """List the arguments that `monorail sample` and `monorail batch` have in common."""
        inputs = self.plan.inputs
        arguments = [f"--reference={inputs.reference_path}", f"--out={inputs.out.root}"]
        if self.plan.derived_name:
            arguments.append(f"--derive={self.plan.derived_name}")
        if (
            not self.invocation.is_planning
        ):  # A node has a disk of its own. A laptop's /tmp is small.
            arguments.append(f"--scratch={tmpdir}")
        elif scratch := self.invocation.driver.get("scratch"):
            arguments.append(f"--scratch={scratch}")
        # Commands are logged and can be seen by all, so a job looks up its secrets itself.
        if any(
            file.lacks_secrets for task in tasks for file in task.source.without_secrets().files()
        ):
            arguments += (f"--signed-in={sheet}" for sheet in inputs.sheets)
        return arguments

    @property
    def memory(self) -> resources.JobMemory:
        index_mb = resources.index_mb(self.plan.recipe.reference)
        return resources.JobMemory(
            index_mb, self.invocation.memory_limit_mb, self.invocation.index_is_held
        )

    def memory_mb(self, wildcards: Any, attempt: int) -> int:
        recipe, reads_mb = self.plan.recipe, resources.input_mb(self.task(wildcards).source)
        working_mb = resources.working_mb(recipe.options, reads_mb, attempt)
        return self.memory.job_mb(working_mb + resources.own_index_mb(recipe.reference))

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        reads_mb = resources.input_mb(self.task(wildcards).source)
        return resources.run_minutes(self.plan.recipe.reference, reads_mb, threads, attempt)

    def disk_mb(self, wildcards: Any, attempt: int) -> int:
        reads_mb = resources.input_mb(self.task(wildcards).source)
        return resources.run_disk_mb(reads_mb, self.plan.recipe.options, attempt)
