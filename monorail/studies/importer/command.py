"""Import all the samples in some folders, skipping those that were imported before."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from monorail.aligners.star.aligner import Star
from monorail.errors import InputError, MonorailError, some_of
from monorail.reference.folder import Reference
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder, refuse_other_aligner
from monorail.store.study_notes import read_notes, record_study, require_source_name
from monorail.studies.importer.convert import Converter, inputs_of
from monorail.studies.importer.samples import Sample, best_attempt, find_attempts
from monorail.studies.importer.sheet import Description, read_descriptions
from monorail.system.parallel import ordered_map

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ImportResult:
    imported: int
    unchanged: int
    failures: list[str]  # each names its run and a remedy


@dataclass(frozen=True)
class _Job:
    study: str
    run: str
    attempts: Sequence[Sample]
    metadata: Mapping[str, str] | None

    @property
    def label(self) -> str:
        return f"{self.study}/{self.run}"


def import_runs(
    folders: Sequence[Path],
    reference: Reference,
    out: OutputTree,
    *,
    sheet: Path | None = None,
    study: str | None = None,
    source: str | None = None,
    counted_code: str | None = None,
    threads: int = 1,
) -> ImportResult:
    """Import the samples in or below `folders`. One that fails does not stop the others."""
    if study is not None:
        require_safe_name(study, "a study name")
    if source is not None:
        require_source_name(source)
    if counted_code is not None:
        reference.catalog.annotation(counted_code)
    if out.root.exists() and not out.root.is_dir():
        raise InputError.at(out.root, "is a file", "Give a folder for the results")
    # The original aligned with STAR. The reference need not have that index.
    reference = Reference(reference.path, reference.manifest, Star.name)
    jobs = _plan(find_attempts(folders), sheet, study)
    _refuse_conflicts(jobs, reference, out)
    reference.catalog.copy_to(out.catalog(reference.fingerprint))
    converter = Converter(reference, counted_code)

    def attempt(job: _Job) -> bool | MonorailError | OSError:
        try:
            return _import(job, converter, reference, out)
        except (MonorailError, OSError) as failure:
            return failure

    outcomes = list(zip(jobs, ordered_map(attempt, jobs, threads), strict=True))
    _record_studies([job for job, outcome in outcomes if isinstance(outcome, bool)], out, source)
    for folder in (out.root / "runs").glob("*"):
        with suppress(OSError):  # This removes only empty folders, of studies in which all failed.
            folder.rmdir()
    return ImportResult(
        imported=sum(outcome is True for _, outcome in outcomes),
        unchanged=sum(outcome is False for _, outcome in outcomes),
        failures=[f"{job.label}: {why}" for job, why in outcomes if isinstance(why, Exception)],
    )


def _plan(runs: Sequence[Sequence[Sample]], sheet: Path | None, study: str | None) -> list[_Job]:
    descriptions = read_descriptions(sheet) if sheet else {}
    jobs = []
    for attempts in runs:
        sample = attempts[0]
        row = _row_for(descriptions.get(sample.run.upper(), []), (sample.study, study))
        chosen = study or (row.study if row else "") or sample.study
        jobs.append(_Job(chosen, sample.run, attempts, row.metadata if row else None))
    if sheet and (undescribed := [job.run for job in jobs if job.metadata is None]):
        log.warning("%s has no row for %s.", sheet, some_of(undescribed))
    if unused := descriptions.keys() - {job.run.upper() for job in jobs}:
        log.warning("%s lists runs that were not found: %s.", sheet, some_of(sorted(unused)))
    return jobs


def _row_for(rows: Sequence[Description], studies: Sequence[str | None]) -> Description | None:
    if len(rows) == 1:
        return rows[0]
    return next((row for study in studies for row in rows if row.study == study), None)


def _refuse_conflicts(jobs: Sequence[_Job], reference: Reference, out: OutputTree) -> None:
    labels = Counter(job.label for job in jobs)
    if twice := [label for label, count in labels.items() if count > 1]:
        raise InputError(
            f"Samples of several studies would all become {some_of(twice)}. Keep the studies apart."
        )
    names = [*labels, *(job.study for job in jobs)]
    for study in out.studies():
        for folder in out.finished_runs(study):
            names += study, (label := f"{study}/{folder.path.name}")
            refuse_other_aligner([folder], Star.name, "Import into another output folder")
            is_staying = label not in labels
            if is_staying and folder.manifest.reference_fingerprint != reference.fingerprint:
                problem = f"was made with another reference than {reference.path}"
                raise InputError.at(folder.path, problem, "Use that, or another output folder")
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(name.lower(), name)) != name:
            raise InputError(f"{name} and {other} differ only in letter case. Rename one.")


def _import(job: _Job, converter: Converter, reference: Reference, out: OutputTree) -> bool:
    """Import one run. Returns False if it had been imported already."""
    require_safe_name(job.study, "a study's name")
    require_safe_name(job.run, "a run's name")
    sample, folder = best_attempt(job.attempts), out.run(job.study, job.run)
    if sample.folder.is_relative_to(folder.path.resolve()):
        problem = "lies where its run folder would go"
        raise InputError.at(sample.folder, problem, "Choose another output folder")
    if _is_there(sample, folder, converter, reference):
        return False
    log.info("%s: importing", job.label)
    for warning in converter.convert(sample, job.study, folder.path):
        log.warning("%s: %s", job.label, warning)
    return True


def _is_there(
    sample: Sample, folder: RunFolder, converter: Converter, reference: Reference
) -> bool:
    """Tell whether the folder holds a current import of this sample.

    Raises InputError if it holds something that an import must not replace.
    """
    remedy = "Remove that folder to replace it, or import under another --study"
    if not folder.is_finished:
        if folder.path.exists() and any(folder.path.iterdir()):
            raise InputError.at(folder.path, "holds files, but no manifest", remedy)
        return False
    manifest, inputs = folder.manifest, inputs_of(sample)
    if not (imported := manifest.imported):
        raise InputError.at(folder.path, "holds a run that was made here", remedy)
    # A copy of the sample has other dates, so it is recognized by its files' sizes.
    sizes, stored_sizes = ([(f.name, f.size) for f in files] for files in (inputs, manifest.inputs))
    if imported.folder != str(sample.folder) and sizes != stored_sizes:
        raise InputError.at(folder.path, f"was imported from {imported.folder}", remedy)
    return (
        manifest.inputs == inputs
        and manifest.reference_fingerprint == reference.fingerprint
        # Importing again without --counts must not discard the counts.
        and converter.counted_code(sample) in (None, imported.counted_code)
    )


def _record_studies(jobs: Sequence[_Job], out: OutputTree, source: str | None) -> None:
    studies: dict[str, list[_Job]] = defaultdict(list)
    for job in jobs:
        studies[job.study].append(job)
    for study, members in studies.items():
        metadata = {job.run: job.metadata for job in members if job.metadata is not None}
        record_study(out, study, source=source or read_notes(out, study).source, metadata=metadata)
