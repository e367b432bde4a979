"""The files and input functions of the rules for one run, in rules/sample.smk."""

import re
from functools import cached_property
from typing import Any

from monorail.aligners.registry import ALIGNERS
from monorail.errors import InputError
from monorail.sources.fetch import FetchFolder
from monorail.sources.tasks import Key, Task
from monorail.workflow import paths
from monorail.workflow.plan import Plan
from monorail.workflow.rules.invocation import Invocation, plain_errors
from monorail.workflow.rules.jobs import JobRules


class RunRules(JobRules):
    fetched = paths.FETCHED

    def __init__(self, invocation: Invocation, plan: Plan) -> None:
        super().__init__(invocation, plan)
        self.rule = f"{plan.rule_prefix}summarize_run"
        self.asked_for: set[Key] = set()  # the runs that Snakemake has made jobs for

    def tasks(self, wildcards: Any) -> list[Task]:
        if (key := (wildcards.study, wildcards.run)) not in self.plan.tasks:
            raise InputError(f"The sheets have no run {wildcards.run} in study {wildcards.study}.")
        self.asked_for.add(key)
        return [self.plan.tasks[key]]

    @plain_errors
    def files(self) -> dict[str, str]:
        """Name the files that every run has with these options."""
        products = self.plan.inputs.options.products_for(needs_aligner=False)
        named = (each for product in products for each in product.files.items())
        return {name: self.path(f"{paths.RUN}/{file}") for name, file in named}

    def other_files(self) -> str:
        """Return a regular expression for the files that only some runs have."""
        products = self.plan.inputs.options.products
        patterns = [pattern for aligner in ALIGNERS.values() for pattern in aligner.other_files]
        for product in products:
            patterns += product.other_files
            if product.needs_aligner:
                patterns += map(re.escape, product.files.values())
        return "|".join(patterns)

    def fetch_command(self, wildcards: Any, resources: Any) -> list[str]:
        """Return the fetch job's command. If that does nothing, the run's own job fetches."""
        return self.command(wildcards, resources) if self.invocation.may_fetch_ahead else ["true"]

    def fetch_priority(self, wildcards: Any) -> int:
        """Fetch in the sheet's order, but first what an interrupted command has left on disk."""
        key = wildcards.study, wildcards.run
        return 0 if FetchFolder(self.plan.out, *key).path.exists() else -self._places[key]

    @cached_property
    def _places(self) -> dict[Key, int]:
        return {key: place for place, key in enumerate(self.plan.tasks, 1)}

    def command(self, wildcards: Any, resources: Any) -> list[str]:
        """Return `monorail sample` with the run's arguments."""
        (task,), recipe = self.tasks(wildcards), self.plan.recipe
        arguments = [
            *(*self.invocation.program, "sample", task.name, f"--study={task.study}"),
            *self._common_arguments(wildcards, resources.tmpdir),
            f"--run-source={task.source.without_secrets().to_json()}",
            f"--strandedness={task.strandedness}",
            *recipe.options.as_arguments(),
        ]
        if self.invocation.is_forced(self.rule, recipe.folder(task).path):
            arguments.append("--force")
        if self.invocation.index_is_held and recipe.aligns(task):
            arguments.append("--shared-genome")
        if status := self.invocation.driver.get("status_file"):
            arguments.append(f"--status-file={status}")
        return arguments
