"""What one run is to be made from, and whether a folder holds just that."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from monorail.errors import InputError
from monorail.store.aligners import Aligner
from monorail.store.run_folder import InputFile, RunFolder
from monorail.store.run_reads import RunReads, Strandedness


@dataclass(frozen=True)
class RunOptions:
    """Each field is a flag of `monorail sample`."""

    keep_bam: bool = False
    salmon: bool = False
    keep_variants: bool = False
    collapse_mb: int = 2_000  # 0 is --no-collapse
    aligner: Aligner | None = None  # None leaves it to the reference

    @property
    def additions(self) -> dict[str, bool]:
        """The options that show in the results."""
        return {name: value for name, value in asdict(self).items() if isinstance(value, bool)}

    @property
    def collapses(self) -> bool:
        # A BAM has a record for every read, and HISAT2 may place two copies of a read apart.
        return self.collapse_mb > 0 and not self.keep_bam and self.aligner != "hisat2"

    def as_arguments(self) -> list[str]:
        flags = [f"--{name.replace('_', '-')}" for name, is_on in self.additions.items() if is_on]
        flags += [f"--aligner={self.aligner}"] * bool(self.aligner)
        if self.collapse_mb == RunOptions.collapse_mb:
            return flags
        return [
            *flags,
            f"--collapse-mb={self.collapse_mb}" if self.collapse_mb else "--no-collapse",
        ]

    def are_met_by(self, parameters: dict[str, str | int | bool]) -> bool:
        # Options only add files, so leaving one out later is no reason to align again.
        return all(parameters.get(name) for name, is_on in self.additions.items() if is_on)


@dataclass(frozen=True)
class RunJob:
    study: str
    run: str
    reads: RunReads
    options: RunOptions = field(default_factory=RunOptions)
    strandedness: Strandedness = "auto"
    # What fetched reads were made from. It stands for the files, which do not last.
    origins: tuple[InputFile, ...] = ()

    def inputs(self) -> list[InputFile]:
        return list(self.origins) or [local_input(*file) for file in self.reads.files_by_role]

    def is_done(self, folder: RunFolder, reference_fingerprint: str) -> bool:
        if not folder.is_finished:
            return False
        manifest, strands = folder.manifest, folder.manifest.strands
        if manifest.imported:  # It was imported so that it need not be aligned again.
            return manifest.reference_fingerprint == reference_fingerprint
        try:
            inputs = self.inputs()
        except InputError:
            return False
        return (
            manifest.reference_fingerprint == reference_fingerprint
            and manifest.inputs == inputs
            and strands.used == strands.choose(self.strandedness, strands.inferred)
            and self.options.are_met_by(manifest.parameters)
        )


def local_input(role: str, path: Path) -> InputFile:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError.at(path, f"cannot be read ({error.strerror})", "Check the path") from None
    return InputFile(role=role, name=path.name, size=status.st_size, modified_ns=status.st_mtime_ns)
