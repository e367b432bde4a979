"""One row of a sample sheet, whatever its dialect."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from monorail.sources.run_source import LaneSource, SourceFile
from monorail.store.run_reads import Strandedness

# With "sra:SRR1039508" as fastq_1, sra-tools fetches the run without a look-up.
THROUGH_SRA = "sra:"

Files = tuple[str, str, str, str]  # first, second, unpaired, alignments; "" for none
NO_FILES: Files = ("", "", "", "")


@dataclass(slots=True)
class Lane:
    """One row of a sheet. It holds strings, because a million Path objects are slow to make."""

    sheet: Path
    line: int | None
    files: Files  # absolute paths or URLs
    metadata_columns: tuple[str, ...] = ()
    metadata_values: tuple[str, ...] = ()
    strandedness: Strandedness | None = None  # None for an empty cell
    accession: str = ""  # of any kind until it is resolved, and then a run's
    md5s: Files = NO_FILES
    sizes: Files = NO_FILES

    @property
    def is_resolved(self) -> bool:
        return self.files != NO_FILES

    @property
    def kind(self) -> str:
        """A description for the user.

        Whether a single file holds pairs is not known until it is read.
        """
        first, second, _, alignments = self.files
        if second:
            return "paired"
        if alignments:
            return "aligned already"
        if not self.is_resolved:
            return "to look up"
        return "from SRA" if first.startswith(THROUGH_SRA) else "in one file"

    @property
    def metadata(self) -> dict[str, str]:
        return dict(zip(self.metadata_columns, self.metadata_values, strict=True))

    @property
    def source(self) -> LaneSource:
        if self.files[0].startswith(THROUGH_SRA):
            return LaneSource(None, None, None, None, self.files[0].removeprefix(THROUGH_SRA))
        first, second, unpaired, alignments = (
            SourceFile(file, md5, int(size or 0)) if file else None
            for file, md5, size in zip(self.files, self.md5s, self.sizes, strict=True)
        )
        # The archive's copy is never used as a fallback for the user's own files.
        is_own = any(map(is_local, self.files))
        return LaneSource(first, second, unpaired, alignments, "" if is_own else self.accession)


def is_local(file: str) -> bool:
    return file.startswith("/")


def as_files(cells: Sequence[str]) -> Files:
    first, second, unpaired, alignments = [*cells, *NO_FILES][:4]
    return first, second, unpaired, alignments
