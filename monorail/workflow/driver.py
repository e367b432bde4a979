"""`monorail run`: from sheets and accessions to an aggregated output folder."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from monorail.errors import InputError, MonorailError
from monorail.formats.tables import Problems
from monorail.reference.folder import Reference
from monorail.sources.inputs import gather_runs
from monorail.sources.settings import Settings
from monorail.sources.sheet import SheetRun, report_missing_files
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import DEFAULT_SOURCE
from monorail.summarize.options import RunOptions
from monorail.system.parallel import available_cores
from monorail.workflow.launcher import Launcher
from monorail.workflow.left_out import report_left_out
from monorail.workflow.one_pass import WorkflowResult, complete
from monorail.workflow.plan import Plan
from monorail.workflow.second_pass import CohortOptions, check_second_pass, run_second_pass
from monorail.workflow.task import archive_cache

logger = logging.getLogger(__name__)


def run_workflow(
    inputs: Sequence[str | Path],
    reference: Path,
    out: Path,
    *,
    cores: int | None = None,
    source: str = DEFAULT_SOURCE,
    options: RunOptions | None = None,
    include_all: bool = False,
    cohort: CohortOptions | None = None,
    snakemake_arguments: Sequence[str] = (),
) -> WorkflowResult:
    """Summarize the inputs' runs that need it, and aggregate. Failed runs are in the result."""
    if out.exists() and not out.is_dir():
        raise InputError.at(out, "is a file", "Give a folder for the results")
    Settings.from_environment()  # A wrong variable is told of once, and not by every job.
    options = options or RunOptions()
    opened, tree = Reference.open(reference, options.aligner), OutputTree(out.resolve())
    gathered = gather_runs(
        list(map(str, inputs)),
        organism=opened.catalog.organism,
        include_all=include_all,
        cache=archive_cache(tree),
    )
    report_left_out(gathered, logger, "add --include-all")
    plan = Plan(gathered.runs, opened, tree, source=source, options=options)
    cores = cores or available_cores()
    _check_files(gathered.runs)
    launcher = Launcher([p for p in map(Path, inputs) if p.is_file()], cores, snakemake_arguments)
    if cohort:
        check_second_pass(plan, cohort)
    with plan.exclusive():
        result = complete(plan, launcher)
        if cohort and result.dry_run:
            logger.info("That is the first pass. A dry run does not show the second.")
        if not cohort or not result.summarized + result.already_done:
            return result
        try:
            return replace(result, second_pass=run_second_pass(plan, result, cohort, launcher))
        except MonorailError:
            for run in result.failed:  # They may be the cause, and would go untold.
                logger.warning("%s", run)
            raise


def _check_files(runs: Sequence[SheetRun]) -> None:
    """A run with a missing file fails alone, but if all have one, it is the sheet that is wrong."""
    problems = Problems()
    incomplete = sum(report_missing_files(run, problems) for run in runs)
    if incomplete == len(runs):
        problems.raise_if_any()
    if problems:
        logger.warning("%s", problems)
