"""Check one study's files in the tree against its receipt, each other, and its runs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from monorail.errors import some_of
from monorail.formats.recount3_readers import MetadataTable, read_metadata
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import COMMON_TABLES, StudyPaths
from monorail.store.run_folder import StoredFile
from monorail.studies.recount3.publish import Receipt, receipt_path
from monorail.studies.verify.findings import AGGREGATE, REDO_RUN, REWRITE, Findings
from monorail.studies.verify.runs import CheckedRun

_KEYS = ("rail_id", "external_id", "study")
_AUC = "bc_auc.all_reads_all_bases"  # Clients scale every count by this.


def check_checksums(out: OutputTree, receipt: Receipt, findings: Findings) -> None:
    for name, digest in receipt.sha256.items():
        stored = StoredFile(size=receipt.sizes.get(name, 0), sha256=digest)
        findings.compare(out.recount3 / name, stored, REWRITE)


def check_membership(
    out: OutputTree,
    study: str,
    columns: Sequence[str],
    selected: Sequence[str],
    findings: Findings,
) -> None:
    for run in sorted(set(columns) - set(selected)):
        if not (folder := out.run(study, run).path).exists():
            findings.add(folder, "is missing", "Restore it, or run `monorail aggregate` to drop it")
        elif out.run(study, run).is_finished:
            problem = f"the study in the tree still has {run}, which is left out now"
            findings.add(receipt_path(out, study), problem, AGGREGATE)
    if new := sorted(set(selected) - set(columns)):
        problem = f"the study in the tree does not have {some_of(new)} yet"
        findings.add(receipt_path(out, study), problem, AGGREGATE)


def check_links(paths: StudyPaths, runs: Mapping[str, CheckedRun], findings: Findings) -> None:
    for name, run in runs.items():
        for track, stored in run.bigwigs.items():
            link, bigwig = paths.bigwig(name, track), run.folder.bigwig(track)
            if link.is_symlink():
                # `realpath` tolerates loops.
                if os.path.realpath(link) != os.path.realpath(bigwig):
                    findings.add(link, f"does not lead to {bigwig}", REWRITE)
            elif stored:  # A copy of the tree may have files in place of links.
                findings.compare(link, stored, REWRITE)


def read_table(path: Path, findings: Findings) -> MetadataTable | None:
    if path not in findings:
        with findings.reading(path, REWRITE):
            return read_metadata(path)
    return None


def check_tables(
    paths: StudyPaths, project: MetadataTable, runs: Mapping[str, CheckedRun], findings: Findings
) -> None:
    """Check that the metadata tables have the same keys, on which clients join them."""
    for path in *map(paths.table, (paths.source, *COMMON_TABLES)), paths.strand_table:
        if not (table := read_table(path, findings)):
            continue
        if any(table.column(key) != project.column(key) for key in _KEYS):
            findings.add(path, "its runs or rail ids are not those of recount_project", REWRITE)
        elif path == paths.table("recount_qc") and (wrong := _wrong_areas(table, runs, findings)):
            findings.add(path, f"its {_AUC} is not that of {some_of(wrong)}", REWRITE)


def _wrong_areas(
    table: MetadataTable, runs: Mapping[str, CheckedRun], findings: Findings
) -> list[str]:
    wrong = []
    for row in table.records():
        if (run := runs.get(row["external_id"])) and run.folder.qc not in findings:
            with findings.reading(run.folder.qc, REDO_RUN):
                if row.get(_AUC) != str(run.folder.read_qc().coverage.auc_all):
                    wrong.append(row["external_id"])
    return wrong
