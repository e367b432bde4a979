"""The interface between an aligner and the single pass.

A run's input becomes a stream of BAM records, which is read once and never stored. An
`AlignmentSource` makes that stream. It is given an `AlignmentJob`, which holds the input, says what
the records must carry, and names the `RecordSink` that takes them. It returns what the records
alone do not show: mapping metrics, and junctions with their read counts.

There are two kinds of source. Existing alignments are read from their files. An `Aligner` has an
index in the reference folder, and aligns one library (the pairs, or the single reads) at a time.

To add an aligner, subclass `Aligner` in a new module and name the class in registry.py. It needs
`name`, `title`, `build_index` and `align`. `RecordCounter` works out the metrics and junctions from
the records, and `PipedTool` runs an outside program. Other code asks an aligner for its traits,
and never for its name.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from monorail import __version__
from monorail.aligners.junction_rows import JunctionRows, filter_short_read_junctions, merge_rows
from monorail.aligners.libraries import Library, RunInput
from monorail.aligners.metrics import MappingMetrics
from monorail.errors import InputError, ToolError
from monorail.formats._reads import MAX_READ_LENGTH
from monorail.formats.bam import BamHeader
from monorail.formats.intervals import Contigs
from monorail.reference.folder import Reference
from monorail.store.run_folder import RunFolder
from monorail.system import tools

Settings = Mapping[str, str | int | bool]


class CannotCollapse(ToolError):
    """Collapsed reads gave other results than all reads would. The run is aligned again."""


class RecordSink(Protocol):
    """Takes a run's records. A run has one stream for each library or file."""

    def begin(
        self, header: BamHeader, numbers: Sequence[int] | None = None, *, collapsed: bool = False
    ) -> None:
        """Start a stream.

        `numbers` gives the reference's number for each contig of the header, or -1 for one that it
        lacks. Leave it out if the header has the reference's own order. `collapsed` says that each
        record's name starts with the number of reads that it stands for.
        """

    def add(self, records: memoryview) -> None:
        """Take a chunk of whole BAM records."""

    @property
    def mapped_fragments(self) -> int:
        """The mapped fragments of all streams so far."""


@dataclass(frozen=True)
class AlignmentJob:
    """One run's input, and what is wanted of its records."""

    input: RunInput
    reference: Reference
    sink: RecordSink
    folder: RunFolder  # for the source's own files
    scratch: Path
    threads: int
    tags: frozenset[str]  # the BAM tags that are needed besides NH
    keeps_records: bool  # whether each read's own record is used, so that none may be made up
    collapse_mb: int  # the memory for finding duplicate reads; with 0, every copy is aligned


@dataclass(frozen=True)
class Alignments:
    """What a source reports on a whole run."""

    is_paired: bool
    metrics: list[MappingMetrics]  # A second entry is for a paired run's unpaired reads.
    junctions: JunctionRows


@dataclass(frozen=True)
class LibraryReport:
    """What an aligner reports on one library."""

    metrics: MappingMetrics
    junctions: JunctionRows
    logs: Mapping[str, bytes]  # by file name


class AlignmentSource(ABC):
    """Turns a run's input into a stream of BAM records."""

    other_files: tuple[str, ...] = ()
    """Regular expressions for the paths of the files that it writes in the run folder."""

    @abstractmethod
    def stream(self, job: AlignmentJob) -> Alignments:
        """Send all of the run's records to `job.sink`."""

    def versions(self) -> dict[str, str]:
        """Return the manifest's entry for the tool. Raises ToolError if it is not installed."""
        return {}

    def settings(self, reference: Reference) -> Settings:
        """Return the settings that affect the results, for the manifest."""
        return {}

    def filter_junctions(self, rows: JunctionRows) -> JunctionRows:
        """Return the junctions that have enough support to be reported."""
        return filter_short_read_junctions(rows)


class Aligner(AlignmentSource):
    """A source that aligns reads to an index of the genome."""

    name: str
    """The value of `--aligner`, and the name of the index's folder. It is in lower case."""
    title: str
    """The name in messages and reports."""
    advice = ""
    """A sentence for `--help` on when to choose it."""
    tool: tools.Tool | None = None
    """The outside program, unless it runs in this process."""
    longest_read = MAX_READ_LENGTH
    """In bases. A run with a longer read is refused."""
    needs_little_memory = False
    """Whether to suggest it when another aligner's index does not fit in memory."""
    collapses_copies = False
    """Whether it can align each distinct read once and still give the same results."""
    shares_index = False
    """Whether it implements `hold_index`."""
    takes_junctions = False
    """Whether it implements `add_junctions`."""
    junction_flank = 0
    """The bases on each side of a junction that `add_junctions` puts in the index."""

    def require(self) -> str:
        """Return the aligner's version. Raises ToolError if it is not installed."""
        return tools.require(self.tool).version if self.tool else __version__

    def is_installed(self) -> bool:
        return self.tool is None or tools.find(self.tool) is not None

    def versions(self) -> dict[str, str]:
        # RunManifest.aligner looks for the aligner's name among the tools, in any case.
        is_namesake = self.tool is not None and self.tool.command.lower() == self.name
        return {self.tool.command if self.tool and is_namesake else self.name: self.require()}

    def index_parameters(self, contigs: Contigs) -> dict[str, int]:
        """Return the settings of the index that depend on the genome."""
        return {}

    def require_room_for_index(self, fasta: Path, contigs: Contigs, folder: Path) -> None:
        """Raise MonorailError if memory, or the disk of `folder`, is too small for indexing."""

    @abstractmethod
    def build_index(self, fasta: Path, contigs: Contigs, index: Path, threads: int) -> None:
        """Index the genome into the empty folder `index`."""

    def index_files(self, index: Path) -> list[Path]:
        """Return the files that a copy of the index must have."""
        return [path for path in index.rglob("*") if path.is_file()]

    def index_bytes(self, index: Path) -> int:
        """Return the memory that the loaded index takes."""
        return sum(path.stat().st_size for path in self.index_files(index))

    def add_junctions(self, base: Path, junctions: bytes, index: Path, threads: int) -> None:
        """Make the folder `index`: a copy of the index `base` that also has these junctions.

        `junctions` has a line for each intron, with its contig, first base, last base and strand.
        """
        raise NotImplementedError

    def hold_index(self, index: Path) -> AbstractContextManager[None]:
        """Keep the index in shared memory during the block. Raises OSError if it cannot."""
        raise NotImplementedError

    @abstractmethod
    def align(self, library: Library, job: AlignmentJob) -> LibraryReport:
        """Align the reads of `job.input.batches(library)`, and send the records to `job.sink`."""

    def write_logs(self, folder: RunFolder, logs: Mapping[str, Sequence[bytes]]) -> None:
        """Write the logs that `align` returned. Each name has one log for each library."""
        for name, contents in logs.items():
            folder.write_logs(name, contents)

    def stream(self, job: AlignmentJob) -> Alignments:
        libraries = job.input.libraries
        reports = [self.align(library, job) for library in libraries]
        if job.input.tally.lengths[self.longest_read + 1 :].any():
            raise InputError(
                f"{self.title} takes reads of up to {self.longest_read:,} bases, and this run has "
                "longer ones. Give another --aligner."
            )
        logs = {name: [report.logs[name] for report in reports] for name in reports[0].logs}
        self.write_logs(job.folder, logs)
        return Alignments(
            is_paired=libraries[0].mates == 2,
            metrics=[report.metrics for report in reports],
            junctions=merge_rows(np.concatenate([report.junctions for report in reports])),
        )

    def require_same_total(self, counted: int, reported: int) -> None:
        """Raise ToolError unless the stream had as many mapped fragments as the tool reports."""
        if counted != reported:
            raise ToolError(
                f"{self.title}'s alignments do not add up to its own totals. Try the run again."
            )
