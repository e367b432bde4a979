"""One run's input and options, and whether a run folder is current for them."""

from dataclasses import dataclass, field
from pathlib import Path

from monorail.errors import InputError
from monorail.store.run_folder import InputFile, RunFolder
from monorail.store.run_reads import RunReads, Strandedness
from monorail.summarize.options import RunOptions


@dataclass(frozen=True)
class RunJob:
    study: str
    run: str
    reads: RunReads
    options: RunOptions = field(default_factory=RunOptions)
    strandedness: Strandedness = "auto"
    # The sources of downloaded reads. The manifest lists these, as the files are deleted.
    origins: tuple[InputFile, ...] = ()

    def inputs(self) -> list[InputFile]:
        return list(self.origins) or [local_input(*file) for file in self.reads.files_by_role]

    def is_done(self, folder: RunFolder, reference_fingerprint: str) -> bool:
        """Return whether the folder is current. It may have more products than are asked for."""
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
            and all(product.is_current_in(manifest) for product in self.options.products)
        )


def local_input(role: str, path: Path) -> InputFile:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError.at(path, f"cannot be read ({error.strerror})", "Check the path") from None
    return InputFile(role=role, name=path.name, size=status.st_size, modified_ns=status.st_mtime_ns)
