"""Alignments that exist already, in place of STAR's stream."""

import logging
from collections.abc import Sequence
from pathlib import Path

from monorail.errors import InputError
from monorail.formats._scan import Scanner
from monorail.formats.alignment_file import open_alignments
from monorail.formats.compression import open_input
from monorail.formats.intervals import Contigs
from monorail.formats.reads import tally_records
from monorail.reference.folder import Reference
from monorail.reference.placement import respell, some_of
from monorail.summarize.splices import JunctionCounter
from monorail.summarize.streams import Alignments, RunPass
from monorail.summarize.summarizer import MIN_UNIQUE_MAPQ

logger = logging.getLogger(__name__)


def read_existing(
    paths: Sequence[Path], reference: Reference, run_pass: RunPass, threads: int
) -> Alignments:
    contigs, counter = reference.catalog.contigs, JunctionCounter(MIN_UNIQUE_MAPQ)
    # STAR counts the junctions of secondary alignments, which the run's own scanner leaves out.
    splice_scanner = Scanner(contigs.lengths, [counter.tally], excluded_flags=0)
    for path in paths:
        with (
            open_input(path) as file,
            open_alignments(
                file, str(path), fasta=reference.genome_fasta, whole_records=True, threads=threads
            ) as reader,
        ):
            numbers = match_contigs(path, reader.header.contigs, contigs)
            for scanner in run_pass.summarizer.scanner, splice_scanner:
                scanner.renumber(numbers)
            for records in reader:
                run_pass.add(records)
                splice_scanner.add(records)
                counter.flush()
                tally_records(run_pass.reads, records, path)
    splice_scanner.finish()
    is_paired = 2 * counter.tally.pairs > splice_scanner.primary_fragments
    fragments = -(-int(run_pass.reads.lengths.sum()) // (1 + is_paired))
    return Alignments(
        is_paired=is_paired,
        figures=[counter.figures(fragments, int(run_pass.reads.bases.sum()))],
        junctions=counter.star_rows(reference),
    )


def match_contigs(path: Path, theirs: Contigs, ours: Contigs) -> list[int]:
    """The reference's number for each of the file's contigs, or -1."""
    numbers = respell(theirs.names, ours)
    remedy = "Use the genome that it was aligned to, or give it as reads to align it again"
    if not numbers:
        found = some_of(theirs.names) or "it has none"
        problem = f"none of its contigs ({found}) is in the reference ({some_of(ours.names)})"
        raise InputError.at(path, problem, remedy)
    for name, length in zip(theirs.names, theirs.lengths, strict=True):
        if name in numbers and length != (expected := ours.lengths[numbers[name]]):
            problem = f"its {name} has {length:,} bases, and the reference's {expected:,}"
            raise InputError.at(path, problem, remedy)
    if absent := [name for name in theirs.names if name not in numbers]:
        logger.warning(
            "%s: reads on contigs that the reference lacks count as unmapped: %s.",
            path,
            some_of(absent),
        )
    return [numbers.get(name, -1) for name in theirs.names]
