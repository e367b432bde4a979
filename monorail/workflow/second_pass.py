"""What `monorail run --cohort` does once the first pass is over."""

import logging
from dataclasses import dataclass
from pathlib import Path

from monorail.aligners.with_junctions import JunctionReference
from monorail.errors import MonorailError
from monorail.reference.folder import Reference
from monorail.store.study_notes import require_source_name, selected_runs
from monorail.studies.second_pass.junction_list import read_junction_list
from monorail.studies.second_pass.junctions import (
    SOURCE_SUFFIX,
    freeze_junctions,
    require_first_reference,
)
from monorail.workflow.launcher import Launcher
from monorail.workflow.one_pass import WorkflowResult, complete
from monorail.workflow.plan import COHORT_LOG, Plan, cause_in
from monorail.workflow.task import needs_aligner

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CohortOptions:
    """Where the second pass's junctions come from, if not from the list that is frozen."""

    junctions: Path | None = None
    renew: bool = False


def check_second_pass(first: Plan, cohort: CohortOptions) -> None:
    """Refuse now what would otherwise be refused after the first pass."""
    require_first_reference(first.reference)
    require_source_name(first.source + SOURCE_SUFFIX)
    if cohort.junctions:
        read_junction_list(cohort.junctions, first.reference.catalog.contigs)


def run_second_pass(
    first: Plan, result: WorkflowResult, cohort: CohortOptions, launcher: Launcher
) -> WorkflowResult:
    from monorail.studies.cohort.study import write_cohorts

    out = first.out
    write_cohorts(out, threads=launcher.cores)
    failed = {(run.study, run.run) for run in result.failed}
    runs = {key: run for key, run in first.runs.items() if key not in failed and needs_aligner(run)}
    others = (
        out.second_pass.run(study, folder.path.name)
        for study in out.studies()
        for folder in selected_runs(out, study)
        if (study, folder.path.name) not in first.runs
    )
    staying = [folder for folder in others if folder.is_finished]
    indexed = freeze_junctions(
        out, first.reference, given=cohort.junctions, renew=cohort.renew, staying=staying
    )
    if not indexed.is_built():
        _build(indexed, first, launcher)
    logger.info("Second pass, in %s", out.second_pass.root)
    source, reference = first.source + SOURCE_SUFFIX, Reference.open(indexed.path)
    plan = Plan([*runs.values()], reference, out.second_pass, source=source, options=first.options)
    with plan.exclusive():
        _set_aside_outdated(plan, first)
        return complete(plan, launcher)


def _build(indexed: JunctionReference, first: Plan, launcher: Launcher) -> None:
    logger.info("Putting the cohort's junctions into the index.")
    if launcher.arguments:  # This machine may lack the memory.
        idle = Plan([], first.reference, first.out, source=first.source, options=first.options)
        launcher.run(idle, "cohort_reference")
    else:
        indexed.build(launcher.cores)
    if not indexed.is_built():
        log = first.out.root / COHORT_LOG
        raise MonorailError(f"The cohort's index was not built: {cause_in(log)} See {log}.")


def _set_aside_outdated(plan: Plan, first: Plan) -> None:
    """Results that will not be renewed, as their runs failed, lack reads or are left out."""
    for study in plan.out.studies():
        for folder in list(plan.out.finished_runs(study)):
            key = study, folder.path.name
            if key not in plan.runs and (
                key in first.runs
                or folder.manifest.reference_fingerprint != plan.reference.fingerprint
            ):
                plan.set_aside(*key)
