"""The interface between the single pass and the things that it makes.

A run's records are read once. Each enabled `Product` starts a `Collector` for the run, which sees
the records go by and then writes the product's files. A collector can see them in two ways. Its
compiled `tallies` are given each fragment by the one shared scanner, which pairs the mates. Or its
`add` method is given each chunk of raw BAM records, which needs no Cython.

When the stream has ended, the collectors write in the order of the list in registry.py. Each is
given the same `RunResults`, and may leave values there for those that follow.

To add a product, subclass `Product` in a new module and name the class in registry.py. Its flag,
its config key, its entry in the manifest, `verify` and the grid follow from that.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any

from monorail.aligners.interface import Alignments
from monorail.aligners.libraries import RunInput
from monorail.formats._scan import Scanner, Tally
from monorail.formats.bam import BamHeader
from monorail.reference.folder import Reference
from monorail.store.run_folder import RunFolder, RunManifest
from monorail.store.run_qc import StrandQC
from monorail.store.run_reads import Strandedness
from monorail.system.tools import Tool


@dataclass(frozen=True)
class RunSetup:
    """What is known of a run before its records are read."""

    reference: Reference
    input: RunInput
    folder: RunFolder  # the draft, which takes the run folder's place when it is complete
    scratch: Path  # for temporary files; it is removed afterwards
    state: Path  # the output folder's `state`, for files that runs share
    threads: int
    strandedness: Strandedness  # as the user stated it


@dataclass
class RunResults:
    """What is known after the last record. Collectors add to it as they write."""

    alignments: Alignments
    scanner: Scanner
    strands: StrandQC = field(default_factory=StrandQC.unknown)  # set by the counts product
    qc: dict[str, Any] = field(default_factory=dict)  # fields of RunQC, for the QC product
    warnings: list[str] = field(default_factory=list)  # for the manifest and the user


class Collector(ABC):
    """One product's work on one run."""

    tallies: Sequence[Tally] = ()

    def __init__(self, run: RunSetup) -> None:
        self.run = run

    def add(self, header: BamHeader, records: memoryview) -> None:  # noqa: B027
        """Take a chunk of whole BAM records, which the tallies have just seen.

        The records are as the aligner wrote them, so they may be secondary or unmapped, and their
        contigs are numbered as in `header`. Unless the product sets `needs_every_read`, one record
        may stand for several copies of a read.
        """

    @abstractmethod
    def write(self, results: RunResults) -> None:
        """Write the product's files into `self.run.folder`."""


@dataclass(frozen=True)
class Option:
    """The switch of a product that is off by default."""

    key: str  # in the config's `options`, such as keep_variants
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


class Product:
    """One kind of result of a run."""

    name: str
    version = 1
    """Raise it when the files change so much that existing runs must be redone."""
    collector: type[Collector]
    """The class that does the work. Each run gets an instance."""
    option: Option | None = None
    """None for a product that every run gets."""
    files: Mapping[str, str] = MappingProxyType({})
    """The paths in the run folder that it always writes, by their names as a rule's outputs."""
    other_files: tuple[str, ...] = ()
    """Regular expressions for the paths that it writes for only some runs."""
    tags: tuple[str, ...] = ()
    """The BAM tags that it reads, besides NH."""
    needs_every_read = False
    """Whether it needs a record for each copy of a read. This turns collapsing off."""
    needs_aligner = False
    """Whether it is skipped, files and all, for a run that is given as alignments."""
    tools: tuple[Tool, ...] = ()
    """The outside programs that it runs."""
    is_heavy = False
    """Whether it needs a full job's memory even for a small run."""
    disk_per_read_mb = 0
    """The megabytes of temporary files for each megabyte of compressed reads."""

    def prepare(self, reference: Reference) -> None:
        """Compute and cache what depends only on the reference, before runs are forked."""

    def version_in(self, manifest: RunManifest) -> int | None:
        """Return the version of this product that a finished run has, or None."""
        if manifest.products:
            return manifest.products.get(self.name)
        # Release 0.1 recorded no versions. Whatever its runs have is version 1.
        if self.option:
            return 1 if manifest.parameters.get(self.option.key) else None
        return 1 if any(path in manifest.files for path in self.files.values()) else None

    def is_current_in(self, manifest: RunManifest) -> bool:
        """Return False if a run must be redone for this product's sake.

        A run that was made before an always-on product existed stays current without it.
        """
        version = self.version_in(manifest)
        return self.option is None if version is None else version >= self.version
