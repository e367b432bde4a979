"""HISAT2, with an index of the genome alone: no splice sites, exons or variants."""

import os
import re
import shlex
from pathlib import Path

from monorail.aligners.indexer import require_known_bases, run_indexer
from monorail.aligners.interface import Aligner, AlignmentJob, LibraryReport, Settings
from monorail.aligners.libraries import Library
from monorail.aligners.process import PipedTool
from monorail.aligners.splices import RecordCounter
from monorail.errors import ToolError
from monorail.formats.intervals import Contigs
from monorail.formats.reads import ReadBatch
from monorail.reference.folder import Reference
from monorail.system.capacity import require_disk, require_memory
from monorail.system.samtools import samtools_command
from monorail.system.tools import Tool, require

HISAT2 = Tool("hisat2", "aligning in less memory (--aligner)", (2, 2), "hisat2", "hisat2")
PREFIX = "genome"  # of the index's files

# These affect the results. All other settings that do are at HISAT2's defaults.
ALIGNMENT_SETTINGS = {
    # Otherwise a read's alignment depends on the junctions of the reads that came before it.
    "no-temp-splicesite": True,
    # As with STAR, a pair is aligned as a pair or not at all.
    "no-mixed": True,
    "no-discordant": True,
    # TLEN is the span on the genome. Introns are taken off when fragment lengths are tallied.
    "no-templatelen-adjustment": True,
}
_INDEX_PARTS = 8
_INDEXING_OVERHEAD = 1 << 27
_SUMMARY = "summary.txt"
# HISAT2 would read an ambiguous base as A, and leave out a dot.
_PLAIN_BASES = bytes(byte if byte in b"ACGTacgt\n" else ord("N") for byte in range(256))
_BLANK_QUALITIES = ["awk", "-F\t", "-v", "OFS=\t", '!/^@/ { $11 = "*" } 1']
# The pipeline exits with the status of its first failure, which is the cause of any later ones.
_FIRST_FAILURE = 'for status in "${PIPESTATUS[@]}"; do ((status == 0)) || exit $status; done'


class Hisat2(Aligner):
    # It does not collapse copies, because HISAT2 may align two copies of a read differently.
    name, title, tool = "hisat2", "HISAT2", HISAT2
    advice = "HISAT2 needs far less memory."
    other_files = (r"logs/(unpaired\.)?hisat2\.summary\.txt",)
    needs_little_memory = True

    def settings(self, reference: Reference) -> Settings:
        return ALIGNMENT_SETTINGS

    def require_room_for_index(self, fasta: Path, contigs: Contigs, folder: Path) -> None:
        needed = 2 * require_known_bases(fasta) + _INDEXING_OVERHEAD
        purpose = f"Indexing {sum(contigs.lengths):,} bases with HISAT2"
        require_memory(needed, purpose)
        require_disk(needed, folder, purpose)

    def build_index(self, fasta: Path, contigs: Contigs, index: Path, threads: int) -> None:
        # hisat2-build splits paths at commas, so it runs in the index folder with relative paths.
        arguments = ["--quiet", "-p", str(threads), os.path.relpath(fasta, index), PREFIX]
        status, failure = run_indexer([_program("hisat2-build"), *arguments], index)
        if status or len(list(index.glob(f"{PREFIX}.?.ht2*"))) != _INDEX_PARTS:
            raise ToolError(f"HISAT2 {failure}")

    def align(self, library: Library, job: AlignmentJob) -> LibraryReport:
        index, counter = job.reference.index, RecordCounter(job)
        hisat2 = PipedTool(self.title, job.scratch / self.name, index)
        hisat2.capture(_SUMMARY)
        pipes = [hisat2.input_pipe() for _ in range(library.mates)]
        # Past 4 billion bases, the index has 64-bit numbers and needs a program of its own.
        is_large = (index / f"{PREFIX}.1.ht2l").exists()
        stages = [hisat2_command(hisat2.INDEX, pipes, job.threads, large=is_large)]
        if job.keeps_records:  # HISAT2 is given no qualities, and makes some up.
            stages.append(_BLANK_QUALITIES)
        stages.append(samtools_command("view", "-u", "--no-PG", "--exclude-flags", "UNMAP", "-"))
        script = f"{' | '.join(map(shlex.join, stages))}; {_FIRST_FAILURE}"
        hisat2.align(
            ["bash", "-c", script],
            map(_tidied, job.input.batches(library)),
            lambda alignments: counter.consume(alignments.header, alignments),
        )
        summary = hisat2.captured[_SUMMARY]
        hisat2.finish(_count(summary, rb"Total (?:pairs|reads)"))
        junctions = self.filter_junctions(counter.finish())
        metrics = counter.metrics(hisat2.fragments_fed)
        unique = _count(summary, rb"Aligned (?:concordantly )?1 time")
        multimapped = _count(summary, rb"Aligned (?:concordantly )?>1 times")
        self.require_same_total(metrics.mapped_fragments, unique + multimapped)
        return LibraryReport(metrics, junctions, {"hisat2.summary.txt": summary})


def hisat2_command(index: str, reads: list[str], threads: int, *, large: bool = False) -> list[str]:
    # The `hisat2` script takes reads only from regular files, so its program is called directly.
    program = _program("hisat2-align-l" if large else "hisat2-align-s")
    command = [program, "--wrapper", "basic-0", "-p", str(threads), "-x", f"{index}/{PREFIX}"]
    command += ["-f", "-U", *reads] if len(reads) == 1 else ["-f", "-1", reads[0], "-2", reads[1]]
    command += (f"--{name}" for name in ALIGNMENT_SETTINGS)
    return [*command, "--new-summary", "--summary-file", _SUMMARY]


def _program(name: str) -> str:
    """Return the path of a program that is installed beside the `hisat2` script."""
    return str(require(HISAT2).path.resolve().with_name(name))


def _count(summary: bytes, label: bytes) -> int:
    """Return the number on the first line with this label. Later lines count single mates."""
    if found := re.search(label + rb": (\d+)", summary):
        return int(found[1])
    raise ToolError("HISAT2 did not sum up its work. Try the run again.")


def _tidied(batch: ReadBatch) -> ReadBatch:
    """Replace ambiguous bases with N, and give both mates the first mate's name."""
    mates = [bytes(fasta).splitlines(keepends=True) for fasta in batch.fasta]
    # In SAM, a line that starts with @ would be read as part of the header.
    names = b"".join(mates[0][::2]).replace(b">@", b">_").replace(b"/1\n", b"\n")
    for number, lines in enumerate(mates, 1):
        ending = b"/%d\n" % number if len(mates) == 2 else b"\n"  # HISAT2 takes it off again.
        lines[::2] = names.replace(b"\n", ending).splitlines(keepends=True)
        lines[1::2] = b"".join(lines[1::2]).translate(_PLAIN_BASES).splitlines(keepends=True)
    return ReadBatch(batch.fragments, [bytearray().join(lines) for lines in mates])
