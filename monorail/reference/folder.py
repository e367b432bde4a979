"""A reference folder. It holds no absolute path and is never written to, so it can be shared."""

from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.formats.fasta import MappedGenome
from monorail.reference.catalog import Catalog
from monorail.store.aligners import ALIGNERS, Aligner, fingerprint_for
from monorail.store.manifests import Record, VersionedRecord

MANIFEST, CATALOG, STAR_INDEX = "reference.json", "catalog", "star"
GENOME, GENOME_INDEX = "genome.fa", "genome.fa.fai"


class IndexRecord(Record):
    version: str  # of the aligner that built it
    index_bytes: int


class ReferenceManifest(VersionedRecord):
    """Each aligner's index is in a folder of that aligner's name."""

    fingerprint: str  # the same whichever indexes there are
    genome_fingerprint: str
    monorail_version: str
    star_version: str | None  # None, and no index_bytes, without STAR's index
    star_parameters: dict[str, int]
    index_bytes: int
    file_sizes: dict[str, int]
    hisat2: IndexRecord | None = None
    cohort_junctions: int = 0  # in STAR's index, which is then that of a second pass

    @property
    def indexes(self) -> dict[Aligner, IndexRecord]:
        found: dict[Aligner, IndexRecord] = {}
        if self.star_version:
            found["star"] = IndexRecord(version=self.star_version, index_bytes=self.index_bytes)
        if self.hisat2:
            found["hisat2"] = self.hisat2
        return found

    def choose(self, aligner: Aligner | None, place: Path | str) -> Aligner:
        """The aligner that was asked for, or else the first that has an index."""
        if aligner and aligner not in self.indexes:
            remedy = f"Add it by repeating `monorail reference build` with --aligner {aligner}"
            raise InputError.at(place, f"has no index for {aligner.upper()}", remedy)
        return aligner or next(iter(self.indexes), "star")

    def files_for(self, aligner: Aligner) -> dict[str, int]:
        """The sizes of all files but those of other aligners' indexes."""
        others = tuple(f"{name}/" for name in ALIGNERS if name != aligner)
        return {name: size for name, size in self.file_sizes.items() if not name.startswith(others)}


class Reference:
    """As one aligner sees it: `fingerprint`, `index` and `index_bytes` are that aligner's."""

    def __init__(
        self, path: Path, manifest: ReferenceManifest, aligner: Aligner | None = None
    ) -> None:
        self.path, self.manifest = path, manifest
        self.aligner = aligner or manifest.choose(None, path)
        self.manifest_path = path / MANIFEST
        self.star_index, self.genome_fasta = path / STAR_INDEX, path / GENOME
        self.fingerprint = fingerprint_for(self.aligner, manifest.fingerprint)
        self.genome_fingerprint = manifest.genome_fingerprint
        record = manifest.indexes.get(self.aligner)
        self.index_bytes = record.index_bytes if record else 0
        self.index_is_shared = False  # Set where something holds it in shared memory.

    @classmethod
    def open(cls, path: Path, aligner: Aligner | None = None) -> Self:
        path = Path(path).absolute()
        if not (path / MANIFEST).is_file():
            problem = f"it has no {MANIFEST}" if path.exists() else "there is no such folder"
            raise InputError.at(
                path, f"is not a reference: {problem}", "Make one with `monorail reference build`"
            )
        manifest = ReferenceManifest.read(path / MANIFEST)
        reference = cls(path, manifest, manifest.choose(aligner, path))
        if damaged := reference.damaged_files():
            raise InputError.at(
                path / damaged[0],
                "is missing, or is not of the size it was built with",
                "Copy the reference again, or repeat `monorail reference build`",
            )
        return reference

    def for_aligner(self, aligner: Aligner | None) -> Self:
        return self if aligner in (None, self.aligner) else self.open(self.path, aligner)

    @property
    def index(self) -> Path:
        return self.star_index if self.aligner == "star" else self.path / self.aligner

    @property
    def can_share_index(self) -> bool:
        """Whether the runs on one machine can use a single copy in memory."""
        return self.aligner == "star"

    def damaged_files(self) -> list[str]:
        """Judged by size, which is quick and shows a copy that was cut short."""
        return [
            name
            for name, size in self.manifest.files_for(self.aligner).items()
            if not (self.path / name).is_file() or (self.path / name).stat().st_size != size
        ]

    @cached_property
    def catalog(self) -> Catalog:
        return Catalog.open(self.path / CATALOG)

    @cached_property
    def _genome(self) -> MappedGenome:
        return MappedGenome(self.genome_fasta, self.catalog.contigs)

    def bases(self, contig: NDArray[np.int32], position: NDArray[np.int64]) -> NDArray[np.uint8]:
        """The base at each 0-based position, as upper-case ASCII."""
        return self._genome.bases(contig, position)

    def sequence(self, contig: int, start: int, end: int) -> bytes:
        return self._genome.sequence(contig, start, end)
