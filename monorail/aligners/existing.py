"""Existing alignments as the source of a run's records: BAM, SAM or CRAM files."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from monorail.aligners.interface import AlignmentJob, Alignments, AlignmentSource
from monorail.aligners.splices import RecordCounter
from monorail.errors import InputError
from monorail.formats._reads import ReadTally
from monorail.formats.alignment_file import open_alignments
from monorail.formats.compression import open_input
from monorail.formats.intervals import Contigs
from monorail.formats.reads import tally_records
from monorail.reference.placement import respell, some_of

logger = logging.getLogger(__name__)


class ExistingAlignments(AlignmentSource):
    def stream(self, job: AlignmentJob) -> Alignments:
        reference, tally, counter = job.reference, job.input.tally, RecordCounter(job)
        fasta = reference.genome_fasta
        for path in job.input.reads.alignments:
            with (
                open_input(path) as file,
                open_alignments(
                    file, str(path), fasta=fasta, whole_records=True, threads=job.threads
                ) as reader,
            ):
                numbers = match_contigs(path, reader.header.contigs, reference.catalog.contigs)
                counter.consume(reader.header, _tallied(reader, tally, path), numbers)
        junctions = self.filter_junctions(counter.finish())
        is_paired, reads = counter.is_mostly_paired(), int(tally.lengths.sum())
        fragments = (reads + 1) // 2 if is_paired else reads
        return Alignments(is_paired, [counter.metrics(fragments)], junctions)


def _tallied(chunks: Iterable[memoryview], tally: ReadTally, path: Path) -> Iterator[memoryview]:
    for records in chunks:
        yield records
        tally_records(tally, records, path)


def match_contigs(path: Path, theirs: Contigs, ours: Contigs) -> list[int]:
    """Return the reference's number for each of the file's contigs, or -1."""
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
