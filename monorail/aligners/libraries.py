"""A run's input, sorted into libraries: the groups of files that are aligned together."""

import logging
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from monorail.aligners._duplicates import DistinctReads
from monorail.errors import InputError
from monorail.formats._reads import ReadTally
from monorail.formats.alignment_file import holds_alignments, open_alignments
from monorail.formats.compression import open_decompressed, open_input
from monorail.formats.reads import ReadBatch, is_interleaved, read_lane, tally_records
from monorail.store.run_reads import RunReads
from monorail.system.samtools import samtools_command, samtools_environment

logger = logging.getLogger(__name__)

Lane = tuple[Path, ...]


@dataclass(frozen=True)
class Library:
    mates: int
    lanes: list[Lane]

    def batches(self, tally: ReadTally) -> Iterator[ReadBatch]:
        for lane in self.lanes:
            yield from read_lane(lane, tally, self.mates)


class RunInput:
    """A run's files, with the tallies of the reads that have been taken from them."""

    def __init__(self, reads: RunReads, genome: Path, scratch: Path) -> None:
        self.reads, self._genome, self._scratch = reads, genome, scratch
        self.tally, self.distinct = ReadTally(), DistinctReads()

    @cached_property
    def libraries(self) -> list[Library]:
        """The pairs, then the single reads. Reads in BAM or CRAM files are extracted first."""
        reads = RunReads(singles=self.reads.alignments) if self.reads.alignments else self.reads
        return _libraries_of(reads, self._genome, self._scratch)

    def batches(self, library: Library) -> Iterator[ReadBatch]:
        """Yield the library's reads as FASTA, and add them to the tallies."""
        for batch in library.batches(self.tally):
            self.distinct.add(*batch.both_mates)
            yield batch


def _libraries_of(reads: RunReads, genome: Path, scratch: Path) -> list[Library]:
    paired, single = Library(2, list(reads.pairs)), Library(1, [])
    for path in (path for pair in reads.pairs for path in pair):
        if holds_alignments(path):
            raise InputError.at(path, "holds alignments, so has no mate file", "Give it on its own")
    for number, path in enumerate(reads.singles):
        if holds_alignments(path):
            first, second, *others = _unpack(path, genome, scratch / str(number))
            if _has_content(first):
                paired.lanes.append((first, second))
            single.lanes.extend((other,) for other in others if _has_content(other))
        elif is_interleaved(path):
            logger.info("%s: read as interleaved pairs", path)
            paired.lanes.append((path,))
        else:
            single.lanes.append((path,))
    return [library for library in (paired, single) if library.lanes] or [single]


def _unpack(path: Path, genome: Path, folder: Path) -> list[Path]:
    """Extract the reads of a BAM or CRAM file into `folder`, and return the four files.

    They hold first mates, second mates, reads that have lost their mate, and single-end reads.
    """
    logger.info("%s: taking the reads out, to align them again", path)
    folder.mkdir(parents=True)
    with_qualities = _check_records(path, genome)
    outputs = {f"-{flag}": folder / f"{flag}.gz" for flag in "12s0"}
    reference = ["--reference", str(genome.absolute())]
    steps = [
        # Collating brings mates together, which a sorted file has far apart.
        ["collate", "-l", "1", *reference, "-o", "collated.bam", str(path.absolute()), "part"],
        [
            *("fastq" if with_qualities else "fasta", "-c", "1"),
            *(word for flag, output in outputs.items() for word in (flag, output.name)),
            "collated.bam",
        ],
    ]
    for arguments in steps:
        result = subprocess.run(
            samtools_command(*arguments),
            cwd=folder,
            env=samtools_environment(),
            capture_output=True,
            text=True,
            errors="replace",
        )
        if result.returncode:
            problem = f"its reads cannot be taken out ({' '.join(result.stderr.split())[:400]})"
            raise InputError.at(path, problem, "Check the file, and that the disk has room")
    (folder / "collated.bam").unlink()
    return list(outputs.values())


def _check_records(path: Path, genome: Path) -> bool:
    """Check the whole file, since samtools accepts a truncated one. True if it has qualities."""
    tally = ReadTally()
    with (
        open_input(path) as file,
        open_alignments(file, str(path), fasta=genome, whole_records=True) as reader,
    ):
        for records in reader:
            tally_records(tally, records, path)
    return bool(tally.qualities.any())


def _has_content(path: Path) -> bool:
    with open_decompressed(path) as file:
        return bool(file.read(1))
