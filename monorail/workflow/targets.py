"""The workflow as a whole: its output folders, its targets, and its hooks."""

from contextlib import ExitStack
from typing import Any

from snakemake.logging import logger

from monorail.aligners.shared_index import SharedIndex
from monorail.sources.tasks import Task
from monorail.studies.stage import Update
from monorail.studies.stages import finalize
from monorail.workflow import bookkeeping, paths
from monorail.workflow.failures import describe, failed_runs
from monorail.workflow.invocation import Invocation, plain_errors
from monorail.workflow.plan import DerivedPlan
from monorail.workflow.study_rules import FolderRules
from snakemake_logger_plugin_monorail import WORKFLOW_ENDED


class DerivedRules(FolderRules):
    """The rules of a derived source's folder, with the one that freezes it."""

    plan: DerivedPlan

    def __init__(self, invocation: Invocation, plan: DerivedPlan, parent: FolderRules) -> None:
        super().__init__(invocation, plan)
        self._parent = parent
        self.name, self.freeze_rule = plan.derived.name, f"{plan.derived.option}_reference"
        self.frozen_files = {n: self.runs.path(f) for n, f in plan.derived.frozen_files.items()}

    def parent_files(self, wildcards: Any) -> list[str]:
        return list(self._parent.shared_files.values()) if self.invocation.is_planning else []

    @plain_errors
    def freeze_stamp(self, wildcards: Any) -> list[str]:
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


class Targets:
    def __init__(self, invocation: Invocation, first: FolderRules) -> None:
        self._invocation, self._inputs, self._first = invocation, invocation.inputs, first
        self.derived = [
            DerivedRules(invocation, plan, first) for plan in self._inputs.derived_plans
        ]
        self._attempted: dict[FolderRules, list[Task]] = {}
        self._held = ExitStack()

    @property
    def folders(self) -> list[FolderRules]:
        """The folders that the targets cover."""
        derived = [each for each in self.derived if each.plan.is_asked_for]
        aligning: list[FolderRules] = [each for each in derived if each.plan.step == "align"]
        return aligning or [self._first, *(each for each in derived if not each.plan.step)]

    def runs(self) -> list[Any]:
        return [f for folder in self.folders for f in (folder.single_runs, folder.batched_runs)]

    def studies(self, wildcards: Any) -> list[str]:
        return [
            file
            for folder in self.folders
            for file in folder.study_files(
                wildcards, self._inputs.study_options if folder is self._first else ()
            )
        ]

    def everything(self, wildcards: Any) -> list[str]:
        frozen = [each.frozen_files for each in self.derived if each.plan.step == "index"]
        shared = [folder.shared_files for folder in self.folders]
        return self.studies(wildcards) + [f for files in shared + frozen for f in files.values()]

    @plain_errors
    def on_start(self) -> None:
        """Make the folders ready for the first job. Snakemake does not call this in a dry run."""
        out = self._inputs.out
        if not self._invocation.driver:  # A driver holds the folder itself.
            self._held.enter_context(bookkeeping.exclusive(out))
        bookkeeping.release_outputs(out)
        bookkeeping.refuse_conflicts(self._first.plan)
        replaced = set(self._invocation.outputs_to_make())
        for folder in self._first, *self.derived:
            if folder.is_in_use or folder.runs.with_own_job:
                self._begin(folder)
                # A batched run that fails gets a job after the checkpoint, which is not listed yet.
                files = [paths.MANIFEST, *folder.runs.file_patterns.values()]
                for task in self._attempted[folder]:
                    replaced.update(paths.of_run(folder.plan.out, file, task) for file in files)
        bookkeeping.keep_outputs(out, replaced)
        self._invocation.tell_nodes()
        self._hold_index()
        self._warn_of_unlimited_downloads()

    def _begin(self, folder: FolderRules) -> None:
        plan, batched = folder.plan, folder.batches.scheduled().values()
        alone = [task for key, task in plan.pending.items() if key in folder.runs.with_own_job]
        self._attempted[folder] = alone + [task for batch in batched for task in batch]
        bookkeeping.begin(plan, self._attempted[folder])
        folder.batches.store()

    def _hold_index(self) -> None:
        """Keep the index loaded from job to job, if all jobs use this machine and one index."""
        invocation = self._invocation
        busy = [folder for folder, tasks in self._attempted.items() if tasks]
        will_freeze = any(
            each.plan.is_asked_for and not each.plan.is_ready for each in self.derived
        )
        if len(busy) != 1 or will_freeze or not busy[0].plan.is_ready:
            return
        folder, recipe = busy[0], busy[0].plan.recipe
        batches = folder.batches.scheduled().values()
        alone = [
            t for t in self._attempted[folder] if (t.study, t.name) in folder.runs.with_own_job
        ]
        jobs = sum(map(recipe.aligns, alone)) + sum(any(map(recipe.aligns, b)) for b in batches)
        if jobs > 1 and invocation.is_on_one_machine and invocation.uses_own_tools:
            invocation.index_is_held = self._held.enter_context(SharedIndex()).hold(
                recipe.reference
            )

    def _warn_of_unlimited_downloads(self) -> None:
        attempts = self._attempted.items()
        fetched = sum(folder.runs.is_fetched_ahead(t) for folder, tasks in attempts for t in tasks)
        if fetched > 1 and not self._invocation.limits_downloads:
            logger.warning(
                "Add --scheduler monorail, which downloads reads just ahead of the aligner. "
                "Without it, each job on one machine downloads its own, and a cluster's downloads "
                "do not wait for the jobs that use them."
            )

    @plain_errors
    def on_end(self, *, has_failed: bool = False) -> None:
        with self._held:
            bookkeeping.release_outputs(self._inputs.out)
            if not self._invocation.driver:  # A driver concludes, unless it is interrupted.
                for folder, attempted in self._attempted.items():
                    bookkeeping.conclude(folder.plan, attempted)
                if has_failed:
                    self._aggregate_the_rest()
        logger.info(None, extra={"event": WORKFLOW_ENDED})

    def _aggregate_the_rest(self) -> None:
        """Aggregate the runs that succeeded, since Snakemake skips a job whose inputs failed."""
        for folder, attempted in self._attempted.items():
            out, failed = folder.plan.out, failed_runs(folder.plan, attempted)
            for failure in failed:
                logger.error(f"Failed: {describe(out, failure)}")
            if folder.is_in_use and folder.plan.afresh().is_ready:
                finalize(out, Update(failed=failed))
