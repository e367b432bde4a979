"""Resolve the arguments of `monorail evaluate` to the truth, the genes and each run's file."""

import logging
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from monorail.errors import InputError, some_of
from monorail.evaluate.genes import Genes
from monorail.evaluate.publish import PAGE, evaluate
from monorail.evaluate.records import AlignmentFile
from monorail.evaluate.study import Evaluation
from monorail.reference.catalog import Catalog
from monorail.reference.folder import Reference
from monorail.simulate.study import SimulatedStudy, SimulationRecord
from monorail.store.output_tree import OutputTree

log = logging.getLogger(__name__)

SUFFIXES = (".bam", ".sam", ".sam.gz", ".cram")
MAX_NAME_LENGTH = 60


def evaluate_simulation(
    simulation: Path,
    sources: Sequence[str],
    out: Path,
    *,
    runs: Sequence[str] = (),
    reference: Path | None = None,
    fasta: Path | None = None,
) -> Evaluation:
    """Score aligners against a simulation.

    Each source is NAME=PATH, and sources with the same name are one aligner.
    """
    named = [_split(source) for source in sources]
    record = _read_record(simulation)
    study = SimulatedStudy.inside(simulation, record)
    if unknown := [run for run in runs if run not in study.runs]:
        problem = f"has no run {some_of(unknown)}"
        raise InputError.at(simulation, problem, f"Choose from {some_of(study.runs)}")
    truths = {run: study.true_alignments(run) for run in runs or study.runs}
    drawn_from = _open_reference(reference, record) if reference else None
    fasta = fasta or (drawn_from.genome_fasta if drawn_from else study.genome)

    bams: dict[str, dict[str, Path]] = {name: {} for name, _ in named}
    for name, place in named:
        for run, path in _files_at(place, study, truths, fasta):
            if (other := bams[name].setdefault(run, path)) != path:
                problem = f"holds {run} for {name}, and so does {other}"
                raise InputError.at(path, problem, "Give one file for each run")

    genes = None
    if study.annotation:
        contigs = AlignmentFile(next(iter(truths.values()))).contigs()
        genes = Genes.of_annotation(study.annotation, contigs)
    elif catalog := drawn_from.catalog if drawn_from else _kept_catalog(named, record):
        genes = Genes.of_catalog(catalog)
    else:
        log.warning("Gene sums are left out. For them, give the simulation's --reference.")
    out.mkdir(parents=True, exist_ok=True)  # If this fails, it does so before the work.
    evaluation = evaluate(truths, bams, out, genes=genes, fasta=fasta)
    log.info("The plots are in %s", out / PAGE)
    return evaluation


def _split(source: str) -> tuple[str, Path]:
    name, _, place = source.partition("=")
    if not (name.strip() and place and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(
            f"--bam {source!r} is not NAME=PATH. Name the aligner in at most {MAX_NAME_LENGTH} "
            "characters, as in --bam star=star/{run}.bam."
        )
    return name.strip(), Path(place).expanduser()


def _read_record(simulation: Path) -> SimulationRecord:
    path = simulation / "simulation.json"
    if not path.is_file() or not (record := SimulationRecord.read(path)).finished:
        remedy = "Give the --out folder of `monorail simulate`"
        raise InputError.at(simulation, "is not a finished simulation", remedy)
    return record


def _open_reference(path: Path, record: SimulationRecord) -> Reference:
    reference = Reference.open(path)
    if record.reference_fingerprint not in (None, reference.fingerprint):
        problem = "is not the reference that the reads were simulated from"
        raise InputError.at(path, problem, "Give the one that `monorail simulate` had")
    return reference


def _kept_catalog(named: Sequence[tuple[str, Path]], record: SimulationRecord) -> Catalog | None:
    """Return the reference's catalog from an output folder among the sources, if there is one."""
    for _, place in named:
        if (path := OutputTree(place).catalog(str(record.reference_fingerprint))).is_dir():
            return Catalog.open(path)
    return None


def _files_at(
    place: Path, study: SimulatedStudy, wanted: Collection[str], fasta: Path | None
) -> Iterator[tuple[str, Path]]:
    if "{run}" in str(place):
        for run in wanted:
            if not (path := Path(str(place).replace("{run}", run))).is_file():
                remedy = "Check the pattern, or choose the runs to score with --run"
                raise InputError.at(path, f"there is no such file for {run}", remedy)
            yield run, path
    elif studies := OutputTree(place).studies():
        yield from _kept_bams(OutputTree(place), studies, wanted)
    elif place.is_dir():
        paths = sorted(
            path for path in place.rglob("[!.]*") if path.name.lower().endswith(SUFFIXES)
        )
        if not paths:
            raise InputError.at(place, "holds no BAM, SAM or CRAM file", "Check the path")
        yield from ((_run_of(AlignmentFile(path, fasta), study), path) for path in paths)
    elif place.exists() and not place.is_file():
        raise InputError.at(place, "is not an ordinary file", "Save the alignments to one first")
    else:
        yield _run_of(AlignmentFile(place, fasta), study), place


def _kept_bams(
    tree: OutputTree, studies: Sequence[str], wanted: Collection[str]
) -> Iterator[tuple[str, Path]]:
    for study in studies:
        for run in wanted:
            if not (folder := tree.run(study, run)).is_finished:
                continue
            if not folder.bam.is_file():
                remedy = "Make the folder with `monorail run --keep-bam`"
                raise InputError.at(folder.path, "has no alignments", remedy)
            yield run, folder.bam


def _run_of(file: AlignmentFile, study: SimulatedStudy) -> str:
    """Find a file's run from its first read, since simulated reads are named RUN.NUMBER."""
    if (name := file.read_name(0)) is None:
        problem = "has no records, so its run cannot be identified"
        raise InputError.at(file.path, problem, "Name the files by a pattern with {run}")
    if (match := re.match(r"(\S+)\.\d+", name)) and match[1] in study.runs:
        return match[1]
    raise InputError.at(
        file.path,
        f"its read {name!r} is of none of the simulation's runs ({some_of(study.runs)})",
        "Give alignments of the simulated reads, with their names unchanged",
    )
