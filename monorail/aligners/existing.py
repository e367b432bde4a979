"""Existing alignments as the source of a run's records: BAM, SAM or CRAM files."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from monorail.aligners.interface import AlignmentJob, Alignments, AlignmentSource
from monorail.aligners.splices import RecordCounter
from monorail.errors import some_of
from monorail.formats._reads import ReadTally
from monorail.formats.alignment_file import open_alignments
from monorail.formats.compression import open_input
from monorail.formats.intervals import Contigs
from monorail.formats.reads import tally_records
from monorail.reference.contig_names import require_same_assembly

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
                numbers = _renumbering(path, reader.header.contigs, reference.catalog.contigs)
                counter.consume(reader.header, _tallied(reader, tally, path), numbers)
        junctions = self.filter_junctions(counter.finish())
        is_paired, reads = counter.is_mostly_paired(), int(tally.lengths.sum())
        fragments = (reads + 1) // 2 if is_paired else reads
        return Alignments(is_paired, [counter.metrics(fragments)], junctions)


def _tallied(chunks: Iterable[memoryview], tally: ReadTally, path: Path) -> Iterator[memoryview]:
    for records in chunks:
        yield records
        tally_records(tally, records, path)


def _renumbering(path: Path, theirs: Contigs, ours: Contigs) -> list[int]:
    """Return the reference's number for each of the file's contigs, or -1."""
    remedy = "Use the genome that it was aligned to, or give it as reads to align it again"
    numbers = require_same_assembly(path, theirs, ours, owner="the reference", remedy=remedy)
    if absent := [name for name in theirs.names if name not in numbers]:
        logger.warning(
            "%s: reads on contigs that the reference lacks count as unmapped: %s.",
            path,
            some_of(absent),
        )
    return [numbers.get(name, -1) for name in theirs.names]
