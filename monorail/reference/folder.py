"""A reference folder. It can be shared, as it has no absolute paths and runs only read it."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict

from monorail.errors import InputError
from monorail.formats.fasta import MappedGenome
from monorail.reference.catalog import Catalog
from monorail.store.aligners import DEFAULT_ALIGNER, fingerprint_for
from monorail.store.manifests import Record, VersionedRecord

MANIFEST, CATALOG = "reference.json", "catalog"
GENOME, GENOME_INDEX = "genome.fa", "genome.fa.fai"


class IndexRecord(Record):
    version: str  # of the aligner that built it
    index_bytes: int


class ReferenceManifest(VersionedRecord):
    """reference.json. Each aligner's index is in a folder of that aligner's name.

    The default aligner's index is described by `star_version` and `index_bytes`. Every other
    aligner has an IndexRecord under its own name. Use `indexes` to read them all alike.
    """

    model_config = ConfigDict(extra="allow")

    fingerprint: str  # It does not depend on which indexes there are.
    genome_fingerprint: str
    monorail_version: str
    star_version: str | None = None
    star_parameters: dict[str, int]  # part of the fingerprint, even without that index
    index_bytes: int = 0
    file_sizes: dict[str, int]
    hisat2: IndexRecord | None = None  # declared because it is written even when it is null
    cohort_junctions: int = 0  # the junctions that were added to the index for a second pass

    @property
    def indexes(self) -> dict[str, IndexRecord]:
        """The record of each index, by the aligner's name."""
        found = {}
        if self.star_version:
            record = IndexRecord(version=self.star_version, index_bytes=self.index_bytes)
            found[DEFAULT_ALIGNER] = record
        for name, value in self.model_dump(exclude={"file_sizes"}).items():
            if isinstance(value, dict) and value.keys() >= IndexRecord.model_fields.keys():
                found[name] = IndexRecord(**value)
        return found

    def with_indexes(self, indexes: Mapping[str, IndexRecord], **changes: object) -> Self:
        """Return a copy that lists just these indexes, and has the other fields changed."""
        others = {name: record.model_dump() for name, record in indexes.items()}
        replaced = {*self.indexes, "star_version", "index_bytes", "format_version"}
        fields = self.model_dump(exclude=replaced)
        if default := others.pop(DEFAULT_ALIGNER, None):
            fields |= {"star_version": default["version"], "index_bytes": default["index_bytes"]}
        return self.model_validate(fields | others | changes)

    def choose(self, aligner: str | None, place: Path | str) -> str:
        """Return the aligner that was asked for, or else the first that has an index."""
        if aligner and aligner not in self.indexes:
            remedy = f"Add it by repeating `monorail reference build` with --aligner {aligner}"
            raise InputError.at(place, f"has no index for {aligner.upper()}", remedy)
        return aligner or next(iter(self.indexes), DEFAULT_ALIGNER)

    def files_for(self, aligner: str) -> dict[str, int]:
        """Return the sizes of all files except those of other aligners' indexes."""
        others = tuple(f"{name}/" for name in self.indexes if name != aligner)
        return {name: size for name, size in self.file_sizes.items() if not name.startswith(others)}


class Reference:
    """A reference folder, opened for one aligner.

    `fingerprint`, `index` and `index_bytes` are those of that aligner.
    """

    def __init__(self, path: Path, manifest: ReferenceManifest, aligner: str | None = None) -> None:
        self.path, self.manifest = path, manifest
        self.aligner = aligner or manifest.choose(None, path)
        self.manifest_path = path / MANIFEST
        self.genome_fasta = path / GENOME
        self.fingerprint = fingerprint_for(self.aligner, manifest.fingerprint)
        self.genome_fingerprint = manifest.genome_fingerprint
        record = manifest.indexes.get(self.aligner)
        self.index_bytes = record.index_bytes if record else 0
        self.index_is_shared = False  # The caller sets this while it holds a SharedIndex.

    @classmethod
    def open(cls, path: Path, aligner: str | None = None) -> Self:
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

    def for_aligner(self, aligner: str | None) -> Self:
        return self if aligner in (None, self.aligner) else self.open(self.path, aligner)

    @property
    def index(self) -> Path:
        return self.path / self.aligner

    def damaged_files(self) -> list[str]:
        """Return the files that are missing or of the wrong size, as after an interrupted copy."""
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
        """Return the base at each 0-based position, as upper-case ASCII."""
        return self._genome.bases(contig, position)

    def sequence(self, contig: int, start: int, end: int) -> bytes:
        return self._genome.sequence(contig, start, end)
