"""`monorail requantify`: add annotations to an output folder, keeping their codes distinct."""

import logging
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from monorail.errors import InputError, MonorailError, some_of
from monorail.reference.build_catalog import AnnotationFiles, files_by_code
from monorail.reference.catalog import Catalog
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import StudyPaths
from monorail.store.study_notes import DEFAULT_SOURCE, require_source_name
from monorail.studies.recount3.plan import StudyPlan
from monorail.studies.recount3.publish import read_receipts
from monorail.studies.recount3.tree import aggregate, turn_to_write
from monorail.studies.requantify.columns import outside_columns
from monorail.studies.requantify.features import checksums, store_features
from monorail.studies.requantify.matrices import update_added, update_study
from monorail.studies.requantify.store import (
    RECORD,
    AddedAnnotation,
    AnnotationRecord,
    added_annotations,
    added_folder,
)

log = logging.getLogger(__name__)

_DEFAULT_ORGANISM = "human"


def requantify_runs(
    out: OutputTree,
    annotations: AnnotationFiles,
    *,
    studies: Sequence[str] = (),
    replace: bool = False,
    threads: int = 1,
) -> list[Path]:
    """Add annotations to these studies, or to all, and return their matrices."""
    if not (known := out.studies()):
        remedy = "Name the --out folder of monorail run, or give bigWigs with --bigwig"
        raise InputError.at(out.root, "holds no finished runs", remedy)
    if unknown := [study for study in studies if study not in known]:
        raise InputError.at(out.root, f"has no study {unknown[0]!r}", f"Use {some_of(known)}")
    files = files_by_code(annotations)

    def add_and_update(
        _: OutputTree, plans: Iterable[StudyPlan], catalog: Catalog | None, draft: Path, cores: int
    ) -> list[MonorailError]:
        failures: list[MonorailError] = []
        try:
            for annotation in _Adder(out, catalog, draft, replace).add(files):
                annotation.extend_to(list(studies) or None)
        except MonorailError as refusal:  # Earlier annotations must still be updated.
            failures.append(refusal)
        return failures + update_added(out, plans, catalog, draft, cores)

    aggregate(out, threads=threads, follow_up=add_and_update)
    return _matrices([AddedAnnotation(out, code) for code in files], studies or known)


def requantify_bigwigs(
    out: OutputTree,
    annotations: AnnotationFiles,
    bigwigs: Sequence[str],
    *,
    study: str,
    organism: str | None = None,
    source: str = DEFAULT_SOURCE,
    replace: bool = False,
    threads: int = 1,
) -> list[Path]:
    """Write matrices whose columns are just these bigWigs, and return them."""
    require_safe_name(study, "a study name")
    require_safe_name(organism or _DEFAULT_ORGANISM, "an organism")
    require_source_name(source)
    if out.root.exists() and not out.root.is_dir():
        raise InputError.at(out.root, "is a file", "Give a folder for the results")
    known = out.studies()
    if study.lower() in map(str.lower, known):
        raise InputError.at(out.root, f"has runs of {study}", "Give the bigWigs another study name")
    catalog = _catalog_of(out, known[0]) if known else None
    if catalog and organism not in (None, catalog.organism):
        raise InputError.at(out.root, f"holds {catalog.organism} runs", "Use another folder")
    organism = catalog.organism if catalog else organism or _DEFAULT_ORGANISM
    files, columns = files_by_code(annotations), outside_columns(bigwigs, study, threads)
    with turn_to_write(out) as draft:
        added = _Adder(out, catalog, draft, replace).add(files)
        paths = StudyPaths(draft, organism, source, study)
        update_study(added, paths, columns, datetime.now(UTC), threads)
    return _matrices(added, [study])


def remove_annotations(out: OutputTree, codes: Sequence[str]) -> None:
    added = {annotation.code: annotation for annotation in added_annotations(out)}
    if unknown := [code for code in codes if code not in added]:
        remedy = f"Use {some_of(added)}" if added else "Check the folder"
        raise InputError.at(out.root, f"has no added annotation {unknown[0]!r}", remedy)
    with turn_to_write(out):
        for code in set(codes):
            added[code].discard()


def _catalog_of(out: OutputTree, study: str) -> Catalog:
    return Catalog.open(out.catalog(next(out.finished_runs(study)).manifest.reference_fingerprint))


def _matrices(annotations: Sequence[AddedAnnotation], studies: Sequence[str]) -> list[Path]:
    paths, out = [], annotations[0].out
    receipts = read_receipts(out)
    for annotation in annotations:
        for study in studies:
            if written := annotation.written(study):
                paths += [out.recount3 / name for name in written.sizes]
            elif receipt := receipts.get(study):  # The code is the reference's.
                own = receipt.paths(out)
                paths += [own.sums(level, annotation.code) for level in ("gene", "exon")]
    return paths


@dataclass(frozen=True)
class _Adder:
    out: OutputTree
    reference: Catalog | None
    scratch: Path
    replace: bool

    def add(self, files: dict[str, list[Path]]) -> list[AddedAnnotation]:
        """Add all the annotations or, if one is refused, none of them."""
        earlier = {each.code.lower(): each for each in added_annotations(self.out)}
        drafts = {code: self._draft(code, files[code], earlier.get(code.lower())) for code in files}
        for code, draft in drafts.items():
            if draft is None:
                continue
            if old := earlier.get(code.lower()):
                old.discard()
            folder = added_folder(self.out) / code
            shutil.rmtree(folder, ignore_errors=True)  # A killed removal may have left it.
            folder.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(draft, folder)
        return [AddedAnnotation(self.out, code) for code in files]

    def _draft(self, code: str, files: list[Path], old: AddedAnnotation | None) -> Path | None:
        """Prepare the annotation in a draft folder. Returns None if it has been added already."""
        digests = checksums(files)
        if old and old.code != code:
            raise InputError(f"The code {code} differs from {old.code} only in case. Use that.")
        if old and old.record.file_checksums == digests:
            return None
        draft = self.scratch / ".added" / code
        genome = self.reference.contigs if self.reference else None
        fingerprint = store_features(draft, code, files, genome)
        self._refuse_code_of_reference(code, files[0], fingerprint)
        if old and old.record.fingerprint == fingerprint:
            return None
        if old and old.written_studies and not self.replace:
            raise InputError.at(
                files[0],
                f"is not what {code} stands for in {self.out.root}, which was read from "
                f"{some_of(old.record.file_names)}",
                "Choose another code, or add --replace to discard that one's matrices",
            )
        AnnotationRecord(
            fingerprint=fingerprint,
            file_names=[path.name for path in files],
            file_checksums=digests,
            studies=old.record.studies if old else [],
        ).write(draft / RECORD)
        return draft

    def _refuse_code_of_reference(self, code: str, file: Path, fingerprint: str) -> None:
        for entry in self.reference.manifest.annotations if self.reference else ():
            if entry.code.lower() != code.lower():
                continue
            if (entry.code, entry.fingerprint) != (code, fingerprint):
                problem = f"cannot be {code}, as the reference has another annotation {entry.code}"
                raise InputError.at(file, problem, "Choose another code")
            log.info("%s is the reference's own annotation.", code)
