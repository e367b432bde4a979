"""The recount3 tree as a study stage. The code that does the work is imported when it is needed."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import (
    COMMON_TABLES,
    StudyPaths,
    annotation_gtf,
    homes_index,
    source_index,
)
from monorail.studies.recount3.plan import study_digest
from monorail.studies.recount3.publish import each_receipt, read_receipt
from monorail.studies.recount3.shared_files import shared_file_names
from monorail.studies.stage import Layout, Outcome, Stage, StudyCheck, Update, selected_studies

if TYPE_CHECKING:
    from monorail.studies.verify.command import Audit

_TREE = OutputTree(Path()).recount3


class _Patterns(StudyPaths):
    @property
    def suffix(self) -> str:
        return "{suffix}"


class Matrices(Stage):
    name = "aggregate"
    needs = ("qc.json", "sums.npz", "counts.npz", "junctions.npz")

    def study_files(self, layout: Layout) -> Mapping[str, str]:
        paths = _Patterns(_TREE, layout.organism, layout.source, "{study}")
        files = {table: paths.table(table) for table in COMMON_TABLES}
        files |= {"metadata": paths.table(layout.source), "strands": paths.strand_table}
        for level in "gene", "exon":
            files |= {f"{level}_sums_{code}": paths.sums(level, code) for code in layout.codes}
        for reads in "ALL", "UNIQUE":
            for part in "MM", "RR", "ID":
                files[f"junctions_{reads}_{part}"] = paths.junctions(reads, part)
        return {name: str(path) for name, path in files.items()}

    def other_files(self, layout: Layout) -> Mapping[str, str]:
        paths = _Patterns(_TREE, layout.organism, layout.source, "{study}")
        # These are read counts, sums by strand, and the sums of annotations that were added.
        not_listed = "".join(rf"(?!.*\.{re.escape(code)}\.gz$)" for code in layout.codes)
        matrices = rf"{not_listed}{re.escape(layout.source)}\.\w+_(sums|counts)\.[^/]+\.gz"
        return {
            str(paths.folder("base_sums")): r".+\.bw",
            str(paths.folder("gene_sums")): matrices,
            str(paths.folder("exon_sums")): matrices,
        }

    def shared_files(self, layout: Layout) -> Mapping[str, str]:
        return {
            "sources": str(homes_index(_TREE, layout.organism)),
            "runs": str(source_index(_TREE, layout.organism, layout.source)),
            **{
                f"{level}_annotation_{code}": str(
                    annotation_gtf(_TREE, layout.organism, level, code)
                )
                for level in ("gene", "exon")
                for code in layout.codes
            },
        }

    def digest(self, out: OutputTree, study: str) -> str | None:
        return study_digest(out, study)

    def written_digest(self, out: OutputTree, study: str) -> str | None:
        receipt = read_receipt(out, study)
        return receipt.digest if receipt and receipt.is_intact(out) else None

    def is_up_to_date(self, out: OutputTree) -> bool:
        return (
            {receipt.study for receipt in each_receipt(out)} == set(selected_studies(out))
            and all((out.recount3 / name).exists() for name in shared_file_names(out))
            and super().is_up_to_date(out)
        )

    def write(self, out: OutputTree, study: str, threads: int) -> None:
        from monorail.studies.recount3.tree import renew_study
        from monorail.studies.requantify.matrices import update_added

        if renew_study(out, study, threads=threads, follow_up=update_added):
            return
        if not self.is_current(out, study):
            self._displace(out, study, threads)

    def _displace(self, out: OutputTree, study: str, threads: int) -> None:
        """Write a study whose source or reference has changed, which changes the shared files.

        Runs of the earlier reference leave the tree, and come back as they are made again.
        """
        own = next(out.finished_runs(study)).manifest.reference_fingerprint
        others = set(out.studies()) - {study}
        outdated = [
            (other, run.path.name)
            for other in others
            for run in out.finished_runs(other)
            if run.manifest.reference_fingerprint != own
        ]
        self.update(out, Update(threads, leave_out=outdated, hold_back=others))

    def update(self, out: OutputTree, update: Update) -> Outcome:
        from monorail.studies.recount3.tree import aggregate, link_derived_sources
        from monorail.studies.requantify.matrices import update_added

        # With no run left, there may still be a tree to clear of the outdated ones.
        if not out.studies() and not out.recount3.exists():
            return Outcome()
        try:
            return aggregate(
                out,
                threads=update.threads,
                leave_out=update.leave_out,
                hold_back=update.hold_back,
                follow_up=update_added,
            )
        finally:
            if parent := out.parent:
                link_derived_sources(parent)

    @contextmanager
    def verifying(self, audit: "Audit") -> Iterator[StudyCheck]:
        from monorail.studies.verify.tree import TreeVerifier

        verifier = TreeVerifier(audit)
        yield verifier.check
        verifier.check_indexes()
