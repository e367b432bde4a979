"""Running STAR with recount3's settings, from a stream of reads to a stream of alignments."""

import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from monorail.aligners.process import PipedTool
from monorail.errors import DamagedData, ToolError
from monorail.formats import bgzf
from monorail.formats.bam import BamReader
from monorail.formats.reads import ReadBatch
from monorail.system import tools

# These decide the numbers. All other settings that do are at STAR's defaults, as in recount3.
ALIGNMENT_SETTINGS = {
    "twopassMode": "None",
    "outMultimapperOrder": "Old_2.4",
    "chimSegmentMin": "12",
    "chimJunctionOverhangMin": "12",
    "chimSegmentReadGapMax": "3",
}
# Where the index has a cohort's junctions, one base may cross those. Any other junction must have
# the overhang that STAR's table asks of it anyway.
SECOND_PASS_SETTINGS = {"alignSJDBoverhangMin": "1", "alignSJoverhangMin": "12"}
# These only shape the output, and how the work is shared out.
STREAM_SETTINGS = {
    "outStd": "BAM_Unsorted",
    "outSAMtype": "BAM Unsorted",
    "outBAMcompression": "0",
    "outSAMmode": "NoQS",
    "outSAMattributes": "NH MD",
    "chimOutType": "Junctions",
    "chimOutJunctionFormat": "1",
    # A thread takes this many bytes of reads at a time. With STAR's 30 MB, all but one thread
    # stand idle at the end of a run, and throughout a small one. It holds back as many bytes of
    # records as the second number says, which with 50 MB are mostly counted after it has ended.
    "limitIObufferSize": "1000000 2000000",
}
# For collapsed reads. The log is worked out from the records, so they must show all that it counts,
# and the junction filters go by numbers of reads, so they must wait until the copies are added.
COLLAPSED_SETTINGS = {
    "outSAMattributes": "NH MD nM jM",
    "outSAMunmapped": "Within",
    "outSJfilterOverhangMin": "0 0 0 0",
    "outSJfilterCountUniqueMin": "0 0 0 0",
    "outSJfilterCountTotalMin": "0 0 0 0",
    "outSJfilterDistToOtherSJmin": "0 0 0 0",
    "outSJfilterIntronMaxVsReadN": str(2**31 - 1),
}
_CLOCK_LINES = ("Started job on", "Started mapping on", "Finished on")


@dataclass(frozen=True)
class StarReport:
    """What STAR has to say besides the alignments."""

    final_log: bytes
    junctions: bytes
    chimeric_junctions: bytes

    @property
    def figures(self) -> dict[str, str]:
        cells = (line.partition("|") for line in self.final_log.decode().splitlines())
        return {
            label.strip(): value.strip().removesuffix("%")
            for label, bar, value in cells
            if bar and label.strip() not in _CLOCK_LINES
        }

    @property
    def input_fragments(self) -> int:
        return int(self.figures["Number of input reads"])

    @property
    def mapped_fragments(self) -> int:
        labels = "Uniquely mapped reads number", "Number of reads mapped to multiple loci"
        return sum(int(self.figures[label]) for label in labels)


def star_command(
    index: str, reads: Iterable[str], threads: int, more_settings: Mapping[str, str] | None = None
) -> list[str]:
    command = [str(tools.require(tools.STAR).path), "--runThreadN", str(threads)]
    command += "--genomeDir", index, "--readFilesIn", *reads
    settings = ALIGNMENT_SETTINGS | STREAM_SETTINGS | dict(more_settings or {})
    for name, value in settings.items():
        command += f"--{name}", *value.split()
    return command


def align(
    reads: Iterable[ReadBatch],
    consume: Callable[[BamReader], None],
    *,
    mates: int,
    index: Path,
    scratch: Path,
    threads: int,
    index_is_shared: bool = False,
    more_settings: Mapping[str, str] | None = None,
) -> StarReport:
    """Align the reads, and let `consume` read the alignments as they come."""
    scratch.mkdir()
    # STAR splits some of its arguments at spaces, so it is given no real path.
    (scratch / "index").symlink_to(index.absolute())
    star = PipedTool("STAR", scratch, scratch / "stderr")
    reports = "Log.final.out", "SJ.out.tab", "Chimeric.out.junction"
    for name in reports:
        star.capture(name)
    pipes = [star.input_pipe() for _ in range(mates)]
    command = star_command("index", pipes, threads, more_settings)
    command += ["--genomeLoad", "LoadAndKeep"] * index_is_shared
    try:
        with star.running(command, reads) as output:
            consume(BamReader(bgzf.inflate(output)))
    except DamagedData as error:
        raise ToolError(f"STAR's output is damaged: {error}. Try the run again.") from None
    report = StarReport(*(star.captured[name] for name in reports))
    if not report.final_log or report.input_fragments != star.fragments_fed:
        raise ToolError(
            f"STAR did not account for all {star.fragments_fed:,} reads. Try the run again."
        )
    shutil.rmtree(scratch)
    return report
