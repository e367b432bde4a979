"""What a second pass aligns to: the first pass's junctions, frozen, and an index that has them."""

import logging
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
from monorail.store.study_notes import selected_runs
from monorail.studies.cohort.junctions import gather_evidence, write_junctions
from monorail.studies.derived_source import Freeze
from monorail.studies.recount3.intron_keys import IntronKeys, is_among
from monorail.studies.second_pass.junction_list import read_junction_list
from monorail.studies.second_pass.source import LIST, REFERENCE
from monorail.studies.second_pass.trust import is_trusted
from monorail.system.atomic import locked

log = logging.getLogger(__name__)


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


def indexed_list(out: OutputTree, base: Reference, path: Path) -> JunctionReference:
    """Describe the reference that has this list of junctions. It may need building."""
    introns, strand = read_junction_list(path, base.catalog.contigs)
    return JunctionReference(out.root / REFERENCE, base, introns, strand)


def is_frozen_for(out: OutputTree, base: Reference) -> bool:
    """Say whether the folder has a list of junctions that was made for this genome."""
    if not (out.frozen_record.exists() and (out.root / LIST).exists()):
        return False
    return Frozen.read(out.frozen_record).genome_fingerprint == base.genome_fingerprint


def freeze_junctions(out: OutputTree, request: Freeze) -> JunctionReference:
    """Write the second pass's list of junctions, unless it has one that is not to be renewed.

    A list that would outdate a run that is staying is refused, and the earlier list is kept.
    """
    reference, given = request.reference, request.given
    require_first_reference(reference)
    path, genome = out.root / LIST, reference.genome_fingerprint
    with locked(out.state / ".frozen.lock"), TemporaryDirectory(dir=out.state) as scratch:
        draft = Path(scratch, LIST)
        if given:
            frozen = Frozen(genome_fingerprint=genome, runs=None)
            if not (path.exists() and path.samefile(given)):
                _copy_list(given, reference.catalog.contigs, draft)
        elif request.renew or not is_frozen_for(out, reference):
            frozen = Frozen(
                genome_fingerprint=genome, runs=_write_list(request.parent, reference, draft)
            )
        else:
            frozen = Frozen.read(out.frozen_record)
        indexed = indexed_list(out, reference, draft if draft.exists() else path)
        for folder in request.staying:
            if folder.manifest.reference_fingerprint != indexed.fingerprint:
                raise InputError.at(
                    folder.path,
                    "was aligned with other junctions, and is not in the sheet to be aligned again",
                    "Give the sheets of all runs, or drop it with `monorail aggregate --sheet`",
                )
        if draft.exists():
            draft.replace(path)
        frozen.write(out.frozen_record)
    return indexed


def _copy_list(given: Path, contigs: Contigs, path: Path) -> None:
    introns, strand = read_junction_list(given, contigs)
    place = Coded(introns.contig, contigs.names), introns.start + 1, introns.end
    rows = format_columns([*place, Coded(strand, "?+-")])
    path.write_bytes(b"chromosome\tstart\tend\tstrand\n" + rows)


def _write_list(out: OutputTree, reference: Reference, path: Path) -> int:
    """Write the trusted junctions of all selected runs, and return the number of those runs.

    Each study is filtered alone, so that a small one's junctions are not lost in a large one.
    """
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
