"""Running HISAT2, from a stream of reads to a stream of alignments. See docs/aligners.md."""

import re
import shlex
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from monorail.aligners.process import PipedTool
from monorail.errors import DamagedData, ToolError
from monorail.formats import bgzf
from monorail.formats.bam import BamReader
from monorail.formats.reads import ReadBatch
from monorail.reference.hisat2_index import PREFIX, hisat2_program, is_large
from monorail.system.samtools import samtools_command

# These decide the numbers. All other settings that do are at HISAT2's defaults.
ALIGNMENT_SETTINGS = {
    # Else a read is aligned with the junctions of whichever reads happened to come before it.
    "no-temp-splicesite": True,
    # As with STAR, a pair is aligned as a pair or not at all.
    "no-mixed": True,
    "no-discordant": True,
    # TLEN is the span on the genome. Introns are taken off when fragment lengths are tallied.
    "no-templatelen-adjustment": True,
}
_SUMMARY = "summary.txt"
# HISAT2 would read an ambiguous base as A, and leave out a dot.
_PLAIN_BASES = bytes(byte if byte in b"ACGTacgt\n" else ord("N") for byte in range(256))
_BLANK_QUALITIES = ["awk", "-F\t", "-v", "OFS=\t", '!/^@/ { $11 = "*" } 1']
# The first failure is the cause of any later in the pipeline.
_FIRST_FAILURE = 'for status in "${PIPESTATUS[@]}"; do ((status == 0)) || exit $status; done'


@dataclass(frozen=True)
class Hisat2Report:
    """What HISAT2 has to say besides the alignments. A pair counts once."""

    summary: bytes

    @property
    def input_fragments(self) -> int:
        return self._count(rb"Total (?:pairs|reads)")

    @property
    def unique_fragments(self) -> int:
        return self._count(rb"Aligned (?:concordantly )?1 time")

    @property
    def multimapped_fragments(self) -> int:
        return self._count(rb"Aligned (?:concordantly )?>1 times")

    def _count(self, label: bytes) -> int:
        """The first such line. Those about the mates of unaligned pairs come later."""
        if found := re.search(label + rb": (\d+)", self.summary):
            return int(found[1])
        raise ToolError("HISAT2 did not sum up its work. Try the run again.")


def hisat2_command(index: str, reads: list[str], threads: int, *, large: bool = False) -> list[str]:
    # The `hisat2` script takes reads only from regular files. This is the program that it runs.
    program = hisat2_program("hisat2-align-l" if large else "hisat2-align-s")
    command = [str(program), "--wrapper", "basic-0", "-p", str(threads), "-x", f"{index}/{PREFIX}"]
    command += ["-f", "-U", *reads] if len(reads) == 1 else ["-f", "-1", reads[0], "-2", reads[1]]
    command += (f"--{name}" for name in ALIGNMENT_SETTINGS)
    return [*command, "--new-summary", "--summary-file", _SUMMARY]


def align(
    reads: Iterable[ReadBatch],
    consume: Callable[[BamReader], None],
    *,
    mates: int,
    index: Path,
    scratch: Path,
    threads: int,
    blank_qualities: bool = False,
) -> Hisat2Report:
    """Align the reads, and let `consume` read the alignments as they come.

    HISAT2 is given no qualities and makes some up, so records that are kept need them blanked.
    """
    scratch.mkdir()
    (scratch / "index").symlink_to(index.absolute())
    hisat2 = PipedTool("HISAT2", scratch, scratch / "stderr")
    hisat2.capture(_SUMMARY)
    pipes = [hisat2.input_pipe() for _ in range(mates)]
    stages = [
        hisat2_command("index", pipes, threads, large=is_large(index)),
        *[_BLANK_QUALITIES] * blank_qualities,
        samtools_command("view", "-u", "--no-PG", "--exclude-flags", "UNMAP", "-"),
    ]
    script = f"{' | '.join(map(shlex.join, stages))}; {_FIRST_FAILURE}"
    try:
        with hisat2.running(["bash", "-c", script], map(_tidied, reads)) as output:
            consume(BamReader(bgzf.inflate(output)))
    except DamagedData as error:
        raise ToolError(f"HISAT2's output is damaged: {error}. Try the run again.") from None
    report = Hisat2Report(hisat2.captured[_SUMMARY])
    if report.input_fragments != hisat2.fragments_fed:
        raise ToolError(
            f"HISAT2 did not account for all {hisat2.fragments_fed:,} reads. Try the run again."
        )
    shutil.rmtree(scratch)
    return report


def _tidied(batch: ReadBatch) -> ReadBatch:
    """Plain bases, and one name for both mates, whose own may end in .1 and .2 or the like."""
    mates = [bytes(fasta).splitlines(keepends=True) for fasta in batch.fasta]
    # In SAM, a line that starts with @ would pass for part of the header.
    names = b"".join(mates[0][::2]).replace(b">@", b">_").replace(b"/1\n", b"\n")
    for number, lines in enumerate(mates, 1):
        ending = b"/%d\n" % number if len(mates) == 2 else b"\n"  # HISAT2 takes it off again.
        lines[::2] = names.replace(b"\n", ending).splitlines(keepends=True)
        lines[1::2] = b"".join(lines[1::2]).translate(_PLAIN_BASES).splitlines(keepends=True)
    return ReadBatch(batch.fragments, [bytearray().join(lines) for lines in mates])
