"""One pass over a plan's runs: summarize those that need it, aggregate, and say how it went."""

import logging
from dataclasses import dataclass

from monorail.errors import MonorailError
from monorail.store.output_tree import OutputTree
from monorail.workflow.launcher import Launcher
from monorail.workflow.plan import FailedRun, Plan
from monorail.workflow.task import require_tools

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkflowResult:
    out: OutputTree
    summarized: int = 0
    already_done: int = 0
    failed: tuple[FailedRun, ...] = ()
    dry_run: bool = False
    second_pass: "WorkflowResult | None" = None

    def raise_if_failed(self) -> None:
        accounts = [self._account("")]
        if self.second_pass:
            accounts.append(self.second_pass._account(" in the second pass"))
        if any(accounts):
            remedy = "Put that right and repeat the command. Finished runs are not redone."
            raise MonorailError("".join(accounts) + remedy)

    def _account(self, where: str) -> str:
        if not self.failed:
            return ""
        total = self.summarized + self.already_done + len(self.failed)
        listing = "\n".join(map(str, self.failed))
        return f"{len(self.failed):,} of {total:,} runs failed{where}.\n{listing}\n"


def complete(plan: Plan, launcher: Launcher) -> WorkflowResult:
    plan.refuse_conflicts()
    if not plan.pending and not launcher.arguments:
        plan.begin()
        return _finish(plan, launcher.cores)
    if not launcher.arguments:  # With arguments, jobs may be meant for other machines.
        require_tools(plan.pending, plan.reference, plan.options)
    logger.info("Runs to summarize: %s of %s.", f"{len(plan.pending):,}", f"{len(plan.runs):,}")
    if not launcher.run(plan, "studies"):
        return WorkflowResult(plan.out, dry_run=True)
    return _finish(plan, launcher.cores)


def _finish(plan: Plan, cores: int) -> WorkflowResult:
    from monorail.workflow.conclusion import aggregate_and_report

    failed = plan.conclude()
    result = WorkflowResult(
        plan.out,
        summarized=len(plan.pending) - len(failed),
        already_done=len(plan.runs) - len(plan.pending),
        failed=tuple(failed),
    )
    for run in plan.pending:
        if (folder := plan.out.run(run.study, run.name)).is_finished:
            for warning in folder.manifest.warnings:
                logger.warning("%s: %s", run.label, warning)
    aggregate_and_report(plan.out, [run.for_report for run in failed], threads=cores)
    if not failed:
        plan.mark_settled()
    return result
