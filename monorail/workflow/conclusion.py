"""The last step of every way of running: the tree's index, and the report."""

import logging
from collections.abc import Sequence

from monorail.errors import MonorailError
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import read_notes, record_study, selected_runs
from monorail.studies.recount3.tree import AggregationResult, aggregate
from monorail.studies.report.publish import Failure, write_reports
from monorail.studies.requantify.matrices import update_added

logger = logging.getLogger(__name__)


def aggregate_and_report(
    out: OutputTree, failed: Sequence[Failure] = (), *, threads: int = 1
) -> AggregationResult:
    """The report is written even if a study cannot be, as it is then wanted most."""
    is_reselected = _select_for_second_pass(out)
    try:
        # With no run left, there may still be a tree to clear of the outdated ones.
        if out.studies() or out.recount3.exists():
            return aggregate(out, threads=threads, follow_up=update_added)
        return AggregationResult((), (), (), runs=0)
    finally:
        if failed or out.studies() or out.recount3.exists():
            write_reports(out, failed)
        if is_reselected:
            try:
                aggregate_and_report(out.second_pass, threads=threads)
            except MonorailError as error:  # It may be half done, and must be able to go on.
                logger.warning("The second pass's tree is not up to date: %s", error)
        if first_pass := out.first_pass:  # Its tree lists this one's data source.
            aggregate(first_pass, threads=threads, follow_up=update_added)


def _select_for_second_pass(out: OutputTree) -> bool:
    """Leave out the runs that the first pass lacks or leaves out. True if that is a change."""
    second, has_changed = out.second_pass, False
    for study in second.studies():
        selected = {folder.path.name for folder in selected_runs(out, study)}
        left_out = {folder.path.name for folder in second.finished_runs(study)} - selected
        notes = read_notes(second, study)
        if left_out != set(notes.left_out):
            record_study(second, study, source=notes.source, metadata={}, left_out=left_out)
            has_changed = True
    return has_changed
