"""The inputs of the targets `summarize`, `studies` and `all`, across all output folders."""

from typing import Any

from monorail.workflow.rules.derived import DerivedRules
from monorail.workflow.rules.hooks import Hooks
from monorail.workflow.rules.studies import FolderRules


class Targets:
    def __init__(self, first: FolderRules) -> None:
        self._first, self._inputs = first, first.plan.inputs
        self.derived = [DerivedRules(first, plan) for plan in self._inputs.derived_plans]
        self.hooks = Hooks([first, *self.derived])

    @property
    def folders(self) -> list[FolderRules]:
        """The folders that the targets cover."""
        derived = [each for each in self.derived if each.plan.is_asked_for]
        aligning: list[FolderRules] = [each for each in derived if each.plan.step == "align"]
        return aligning or [self._first, *(each for each in derived if not each.plan.step)]

    def runs(self) -> list[Any]:
        """List the input functions that give every run's manifest."""
        return [f for folder in self.folders for f in (folder.single_runs, folder.batched_runs)]

    def studies(self, wildcards: Any) -> list[str]:
        options = {self._first: self._inputs.study_options}
        each = (folder.study_files(wildcards, options.get(folder, ())) for folder in self.folders)
        return [file for files in each for file in files]

    def everything(self, wildcards: Any) -> list[str]:
        frozen = [each.frozen_files for each in self.derived if each.plan.step == "index"]
        shared = [folder.shared_files for folder in self.folders]
        return self.studies(wildcards) + [f for files in shared + frozen for f in files.values()]
