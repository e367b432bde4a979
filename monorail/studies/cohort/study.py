"""Bring OUT/cohort/STUDY into line with the study's selected runs."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from monorail import __version__
from monorail.errors import InputError, MonorailError, some_of
from monorail.formats.bigwig.writer import BigWigWriter
from monorail.reference.catalog import Catalog
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder, RunManifest
from monorail.store.study_notes import require_selected, selected_runs
from monorail.studies.cohort.coverage import means_and_medians
from monorail.studies.cohort.indels import write_indels
from monorail.studies.cohort.junctions import gather_evidence, write_junction_bed, write_junctions
from monorail.studies.cohort.record import RECORD, CohortRecord, cohort_folder, intact_record
from monorail.studies.cohort.regions import RegionFinder, write_region_bed, write_region_matrix
from monorail.studies.cohort.settings import DEFAULTS, READ_LENGTH, CohortSettings
from monorail.studies.recount3.plan import require_one_reference
from monorail.studies.stage import Outcome, digest_of_runs
from monorail.system.atomic import replacing_folder

log = logging.getLogger(__name__)


def write_cohorts(
    out: OutputTree,
    settings: CohortSettings = DEFAULTS,
    studies: Iterable[str] = (),
    threads: int = 1,
) -> Outcome:
    """Write the cohort files of these studies, or else of all that have a selected run.

    A study with a damaged file stays as it was. Its error is raised once the others are done.
    """
    named = sorted({require_safe_name(study, "a study name") for study in studies})
    for study in named:
        require_selected(out, study)
    if absent := [study for study in named if not any(selected_runs(out, study))]:
        problem = f"has no finished and selected run of {some_of(absent)}"
        raise InputError.at(out.root, problem, "Check the name")
    written: list[str] = []
    unchanged: list[str] = []
    failures: list[MonorailError] = []
    for study in named or out.studies():
        try:
            if runs := list(selected_runs(out, study)):
                is_written = _renew(out, study, runs, settings, threads)
                (written if is_written else unchanged).append(study)
        except MonorailError as failure:
            failures.append(failure)
    if failures:
        raise type(failures[0])("\n".join(dict.fromkeys(map(str, failures))))
    return Outcome(tuple(written), tuple(unchanged))


def _renew(
    out: OutputTree, study: str, runs: Sequence[RunFolder], settings: CohortSettings, threads: int
) -> bool:
    by_reference, with_variants = defaultdict(list), []
    for run in runs:
        manifest = RunManifest.read(run.manifest_path)
        by_reference[manifest.reference_fingerprint].append(f"{study}/{run.path.name}")
        if run.variants.name in manifest.files:
            with_variants.append(run)
    require_one_reference(out, by_reference)
    (reference,) = by_reference
    catalog = Catalog.open(out.catalog(reference))
    code = catalog.annotation(settings.annotation or catalog.codes[0]).code
    folder = cohort_folder(out, study)
    record = CohortRecord(
        monorail=__version__,
        reference_fingerprint=reference,
        settings=replace(settings, annotation=code),
        runs=len(runs),
        runs_digest=digest_of_runs(runs),
        files={},
    )
    if (found := intact_record(folder)) and found.model_copy(update={"files": {}}) == record:
        return False
    log.info("Writing the cohort files of %s (runs: %d)", study, len(runs))
    with replacing_folder(folder) as draft:
        scales = _write_run_table(draft / "runs.tsv", runs, with_variants, settings.library_size)
        _write_junction_files(draft, runs, catalog, settings, threads)
        finder = RegionFinder(settings.cutoff)
        _write_tracks(draft, scales, catalog, finder, threads)
        (regions, means), contigs = finder.result(), catalog.contigs
        bed, matrix = draft / "expressed_regions.bed", draft / "expressed_regions.tsv.gz"
        write_region_bed(bed, regions, means, catalog.annotation(code), contigs)
        write_region_matrix(matrix, regions, runs, contigs, threads)
        if with_variants:
            write_indels(draft, with_variants, contigs, threads)
        sizes = {path.name: path.stat().st_size for path in sorted(draft.iterdir())}
        record.model_copy(update={"files": sizes}).write(draft / RECORD)
    if empty := [run.path.name for run in runs if run not in scales]:
        log.warning("%s: the mean and median omit runs with no coverage: %s", study, some_of(empty))
    if 0 < len(with_variants) < len(runs):
        message = "%s: the indels are those of the %d of %d runs that kept their variants"
        log.warning(message, study, len(with_variants), len(runs))
    return True


def _write_run_table(
    path: Path, runs: Sequence[RunFolder], with_variants: Iterable[RunFolder], library_size: int
) -> dict[RunFolder, float]:
    """Returns the scale of each run that has coverage."""
    areas = {run: run.read_qc().coverage.auc_all for run in runs}
    scales = {run: library_size * READ_LENGTH / area for run, area in areas.items() if area}
    kept = set(with_variants)
    with path.open("w", encoding="utf-8") as file:
        file.write("run\tauc\tscale\tvariants\n")
        file.writelines(
            f"{run.path.name}\t{area}\t{scales.get(run, 'NA')}\t{run in kept:d}\n"
            for run, area in areas.items()
        )
    return scales


def _write_junction_files(
    folder: Path,
    runs: Sequence[RunFolder],
    catalog: Catalog,
    settings: CohortSettings,
    threads: int,
) -> None:
    evidence = gather_evidence(runs, catalog.contigs, threads)
    evidence = evidence.take(evidence.passes(settings.min_percent, settings.min_reads))
    write_junctions(folder / "junctions.tsv", evidence, catalog)
    write_junction_bed(folder / "junctions.bed", evidence, catalog.contigs)


def _write_tracks(
    folder: Path,
    scales: Mapping[RunFolder, float],
    catalog: Catalog,
    finder: RegionFinder,
    threads: int,
) -> None:
    with (folder / "mean.bw").open("wb") as one, (folder / "median.bw").open("wb") as other:
        mean, median = BigWigWriter(one, catalog.contigs), BigWigWriter(other, catalog.contigs)
        for means, medians in means_and_medians(scales, catalog.contigs, folder, threads):
            mean.add(means)
            median.add(medians)
            finder.add(means)
        mean.finish()
        median.finish()
