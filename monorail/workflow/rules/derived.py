"""The input functions of the rule that freezes a derived source, in rules/derived.smk."""

from typing import Any

from monorail.workflow.plan import DerivedPlan
from monorail.workflow.rules.invocation import plain_errors
from monorail.workflow.rules.studies import FolderRules


class DerivedRules(FolderRules):
    """The rules of a derived source's folder, with the one that freezes it."""

    plan: DerivedPlan

    def __init__(self, parent: FolderRules, plan: DerivedPlan) -> None:
        super().__init__(parent.invocation, plan)
        self._parent, self._is_asked_for = parent, False
        self.name, self.freeze_rule = plan.derived.name, f"{plan.derived.option}_reference"
        self.frozen_files = {n: self.runs.path(f) for n, f in plan.frozen_files.items()}

    @property
    def will_freeze(self) -> bool:
        return self._is_asked_for and not self.plan.is_ready

    def parent_files(self, wildcards: Any) -> list[str]:
        return list(self._parent.shared_files.values()) if self.invocation.is_planning else []

    @plain_errors
    def freeze_stamp(self, wildcards: Any) -> list[str]:
        self._is_asked_for = True
        return self.invocation.stamp(lambda: self.plan.is_ready)

    @plain_errors
    def freeze_arguments(self, wildcards: Any, threads: int) -> list[str]:
        inputs, freeze, out = self.plan.inputs, self.plan.freeze, self.plan.out
        arguments = [self.name, str(inputs.out.root), f"--reference={inputs.reference_path}"]
        if freeze.given:
            arguments.append(f"--junctions={freeze.given}")
        elif freeze.renew or self.invocation.is_forced(self.freeze_rule, out.root):
            arguments.append("--renew")
        # The runs that stay were all made from the same frozen files, so one stands for them.
        return arguments + [f"--staying={folder.path}" for folder in freeze.staying[:1]]

    def freeze_memory_mb(self, wildcards: Any, attempt: int) -> int:
        wanted_mb = self.plan.derived.freeze_memory_mb(self.plan.inputs.reference) * attempt
        return self.runs.memory.share_mb(wanted_mb)

    def freeze_minutes(self, wildcards: Any, attempt: int) -> int:
        return self.plan.derived.freeze_minutes(self.plan.inputs.reference) * attempt**2
