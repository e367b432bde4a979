"""Verifying the recount3 tree against the runs that it was made from."""

from collections.abc import Sequence
from pathlib import PurePosixPath

from monorail.formats.recount3_readers import open_sums
from monorail.reference.catalog import Catalog
from monorail.store.recount3_paths import StudyPaths
from monorail.store.study_notes import notes_path, selected_runs
from monorail.studies.recount3.publish import Receipt, receipt_path
from monorail.studies.requantify.features import Genes
from monorail.studies.requantify.store import RECORD, AddedAnnotation, added_folder
from monorail.studies.verify import study as study_files
from monorail.studies.verify.command import Audit
from monorail.studies.verify.families import added_families, reference_families
from monorail.studies.verify.findings import AGGREGATE, REWRITE
from monorail.studies.verify.junctions import check_junctions
from monorail.studies.verify.matrices import MatrixChecker
from monorail.studies.verify.runs import CheckedRun
from monorail.studies.verify.shared import RESTORE_CATALOG, check_annotation, check_indexes

_RESTORE_ADDED = "Restore it, or remove the annotation's folder and run `monorail requantify`"
_AGGREGATE, _REQUANTIFY = "`monorail aggregate`", "`monorail requantify --bigwig` again"


class TreeVerifier:
    def __init__(self, audit: Audit) -> None:
        out, findings = audit.out, audit.findings
        self._out, self._findings, self._audit = out, findings, audit
        self._published: list[StudyPaths] = []
        self._catalogs: dict[str, Catalog | None] = {}
        self._added_gtfs: set[tuple[str, str]] = set()  # code and organism, once checked
        self._added: list[AddedAnnotation] = []
        for record in sorted(added_folder(out).glob(f"*/{RECORD}")):
            with findings.reading(record, _RESTORE_ADDED):
                self._added.append(AddedAnnotation(out, record.parent.name))

    def check_indexes(self) -> None:
        """Check the lists of sources and of runs against the studies checked so far."""
        check_indexes(self._published, self._audit.known_studies, self._findings)

    def check(self, study: str, runs: dict[str, CheckedRun]) -> None:
        out, findings = self._out, self._findings
        selected = list(runs)
        with findings.reading(
            notes_path(out, study), "Restore it, or remove it and give the sheet"
        ):
            selected = [folder.path.name for folder in selected_runs(out, study)]
        receipt = None
        if (path := receipt_path(out, study)).exists():
            with findings.reading(path, REWRITE):
                receipt = Receipt.read(path)
        elif selected:
            findings.add(out.root / "runs" / study, "has not been aggregated", AGGREGATE)
        elif not runs:
            self._check_outside_bigwigs(study)
        if receipt:
            self._check_published(receipt, runs, selected)

    def _check_published(
        self, receipt: Receipt, all_runs: dict[str, CheckedRun], selected: list[str]
    ) -> None:
        out, findings, paths = self._out, self._findings, receipt.paths(self._out)
        self._published.append(paths)
        study_files.check_checksums(out, receipt, findings)
        project = study_files.read_table(paths.table("recount_project"), findings)
        columns = project.column("external_id") if project else selected
        study_files.check_membership(out, paths.study, columns, selected, findings)
        runs = {name: all_runs[name] for name in columns if name in all_runs}
        study_files.check_links(paths, runs, findings)
        if project:
            study_files.check_tables(paths, project, runs, findings)
        if not (catalog := self._catalog(receipt.reference)):
            return
        written = {out.recount3 / name for name in receipt.sizes}
        stranded = [name for name in columns if paths.bigwig(name, "plus") in written]
        checker = self._checker(paths.study, runs, frozenset(columns) - runs.keys())
        with findings.reading(catalog.path, RESTORE_CATALOG):
            for family in reference_families(out, paths, catalog, columns, stranded, written):
                checker.check(family)
        ids = project.column("rail_id") if project else None
        check_junctions(paths, catalog.contigs, columns, ids, runs, findings, self._audit.threads)
        own_codes = {code.lower() for code in catalog.codes}
        for annotation in self._added:
            if annotation.covers(paths.study) and annotation.code.lower() not in own_codes:
                self._check_added(annotation, paths, checker, columns, stranded, _AGGREGATE)

    def _check_outside_bigwigs(self, study: str) -> None:
        """Check a study of bigWigs from elsewhere, whose columns only its matrices record."""
        remedy = f"Remove it, then run {_REQUANTIFY}"
        for annotation in self._added:
            written = None
            with self._findings.reading(annotation.written_path(study), remedy):
                written = annotation.written(study)
            for name in list(written.sizes)[:1] if written else ():
                organism, _, source, *_ = PurePosixPath(name).parts
                paths = StudyPaths(self._out.recount3, organism, source, study)
                with self._findings.reading(path := self._out.recount3 / name, remedy):
                    with open_sums(path) as reader:
                        columns = reader.runs
                    checker = self._checker(study, {}, frozenset())
                    self._check_added(annotation, paths, checker, columns, (), _REQUANTIFY)

    def _check_added(
        self,
        annotation: AddedAnnotation,
        paths: StudyPaths,
        checker: MatrixChecker,
        columns: Sequence[str],
        stranded: Sequence[str],
        command: str,
    ) -> None:
        with self._findings.reading(annotation.folder, _RESTORE_ADDED):
            features, key = annotation.features, (annotation.code, paths.organism)
            if isinstance(features, Genes) and key not in self._added_gtfs:
                self._added_gtfs.add(key)
                remedies = f"Remove it, then run {command}", _RESTORE_ADDED
                check_annotation(features, paths.root, paths.organism, self._findings, remedies)
            for family in added_families(annotation, paths, columns, stranded, command):
                checker.check(family)

    def _checker(
        self, study: str, runs: dict[str, CheckedRun], lost: frozenset[str]
    ) -> MatrixChecker:
        return MatrixChecker(
            study, runs, lost, self._findings, self._audit.sampling, self._audit.threads
        )

    def _catalog(self, reference: str) -> Catalog | None:
        """Open a reference's catalog, checking its annotation files the first time."""
        if reference not in self._catalogs:
            self._catalogs[reference] = None
            root, remedies = self._out.recount3, (REWRITE, RESTORE_CATALOG)
            with self._findings.reading(path := self._out.catalog(reference), RESTORE_CATALOG):
                catalog = Catalog.open(path)
                for genes in (Genes(code, catalog) for code in catalog.codes):
                    check_annotation(genes, root, catalog.organism, self._findings, remedies)
                self._catalogs[reference] = catalog
        return self._catalogs[reference]
