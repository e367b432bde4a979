"""What a second pass aligns to: the first pass's junctions, frozen, and an index that has them."""

import logging
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from monorail.aligners.registry import ALIGNERS
from monorail.aligners.with_junctions import JunctionReference
from monorail.errors import InputError
from monorail.formats.columns_text import Coded, format_columns
from monorail.formats.intervals import Contigs
from monorail.reference.folder import Reference
from monorail.store.manifests import VersionedRecord
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder
from monorail.store.study_notes import selected_runs
from monorail.studies.cohort.junctions import gather_evidence, write_junctions
from monorail.studies.recount3.intron_keys import IntronKeys, is_among
from monorail.studies.second_pass.junction_list import read_junction_list
from monorail.studies.second_pass.trust import is_trusted
from monorail.system.atomic import locked

log = logging.getLogger(__name__)

SOURCE_SUFFIX = "_cohort"


class Frozen(VersionedRecord):
    genome_fingerprint: str
    runs: int | None  # from which the list was made; None for one that was given


def require_first_reference(reference: Reference) -> None:
    if not ALIGNERS[reference.aligner].takes_junctions:
        able = next(aligner for aligner in ALIGNERS.values() if aligner.takes_junctions)
        raise InputError(
            f"The second pass needs {able.title}. Leave out --cohort, or use --aligner {able.name}."
        )
    if reference.manifest.cohort_junctions:
        raise InputError.at(
            reference.path,
            "has a cohort's junctions already",
            "Give the reference that it was made from, and its list as --junctions",
        )


def reference_path(out: OutputTree) -> Path:
    return out.second_pass.root / "reference"


def freeze_junctions(
    out: OutputTree,
    reference: Reference,
    *,
    given: Path | None = None,
    renew: bool = False,
    staying: Iterable[RunFolder] = (),
) -> JunctionReference:
    """Keep the list that there is, unless told otherwise. The result may need building.

    `staying` are results that cannot be made again now. A refusal leaves the list as it was.
    """
    require_first_reference(reference)
    path, state = out.second_pass.root / "junctions.tsv", out.second_pass.state
    contigs, genome = reference.catalog.contigs, reference.genome_fingerprint
    with locked(state / ".frozen.lock"), TemporaryDirectory(dir=state) as scratch:
        record, draft = state / "frozen.json", Path(scratch, path.name)
        frozen = Frozen.read(record) if record.exists() and path.exists() else None
        if given:
            frozen = Frozen(genome_fingerprint=genome, runs=None)
            if not (path.exists() and path.samefile(given)):
                _copy_list(given, contigs, draft)
        elif renew or frozen is None or frozen.genome_fingerprint != genome:
            frozen = Frozen(genome_fingerprint=genome, runs=_write_list(out, reference, draft))
        elif frozen.runs not in (None, runs := _count_runs(out)):
            log.info(
                "The junctions stay as frozen from %d runs, and there are now %d. To gather them "
                "again, which aligns every run again, add --renew-junctions.",
                *(frozen.runs, runs),
            )
        introns, strand = read_junction_list(draft if draft.exists() else path, contigs)
        indexed = JunctionReference(reference_path(out), reference, introns, strand)
        for folder in staying:
            if folder.manifest.reference_fingerprint != indexed.fingerprint:
                raise InputError.at(
                    folder.path,
                    "was aligned with other junctions, and is not in the sheet to be aligned again",
                    "Give the sheets of all runs, or drop it with `monorail aggregate --sheet`",
                )
        if draft.exists():
            draft.replace(path)
        frozen.write(record)
    return indexed


def _copy_list(given: Path, contigs: Contigs, path: Path) -> None:
    introns, strand = read_junction_list(given, contigs)
    place = Coded(introns.contig, contigs.names), introns.start + 1, introns.end
    rows = format_columns([*place, Coded(strand, "?+-")])
    path.write_bytes(b"chromosome\tstart\tend\tstrand\n" + rows)


def _count_runs(out: OutputTree) -> int:
    return sum(1 for study in out.studies() for _ in selected_runs(out, study))


def _write_list(out: OutputTree, reference: Reference, path: Path) -> int:
    """Each study is filtered alone, so that a small one's junctions are not lost in a large one."""
    contigs = reference.catalog.contigs
    keying, studies = IntronKeys(contigs), out.studies()
    everything = gather_evidence((r for s in studies for r in selected_runs(out, s)), contigs)
    if not everything.total_runs:
        raise InputError.at(out.root, "holds no finished runs", "Do the first pass first")
    keys, is_kept = keying.encode(everything.introns), np.zeros(len(everything), bool)
    for study in studies:
        own = gather_evidence(selected_runs(out, study), contigs) if studies[1:] else everything
        is_kept |= is_among(keys, keying.encode(own.introns)[is_trusted(own)])
    if not is_kept.any():
        raise InputError.at(out.root, "has no junction for a second pass", "Leave out --cohort")
    write_junctions(path, everything.take(is_kept), reference.catalog)
    log.info("Kept %s of the first pass's %s junctions.", f"{is_kept.sum():,}", f"{len(keys):,}")
    return everything.total_runs
