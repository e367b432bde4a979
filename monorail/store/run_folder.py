"""A run's folder of summaries, written by `summarize` and read by every later stage."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.formats import gzip_blocks
from monorail.formats.arrays import read_arrays, write_arrays
from monorail.store.aligners import ALIGNERS
from monorail.store.junctions import Junctions
from monorail.store.manifests import Record, VersionedRecord
from monorail.store.run_qc import RunQC, StrandQC


class InputFile(Record):
    """Enough to tell that a file has changed, without reading all of it."""

    role: str
    name: str
    size: int
    modified_ns: int


class StoredFile(Record):
    size: int
    sha256: str

    @classmethod
    def of(cls, path: Path) -> "StoredFile":
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(size=path.stat().st_size, sha256=digest)


class Provenance(Record):
    """Where an imported run came from. Its manifest's `inputs` name the files."""

    folder: str
    genome: str  # the original's name for it, such as hg38
    method: str  # how the original got the reads, such as sra or local
    counted_code: str | None  # the one annotation for which it has read counts


class RunManifest(VersionedRecord):
    study: str
    run: str
    finished: datetime  # UTC, whole seconds
    reference_fingerprint: str
    layout: str  # "single" or "paired"; for an imported run also "unknown"
    strands: StrandQC
    inputs: list[InputFile]
    parameters: dict[str, str | int | bool]
    tools: dict[str, str]  # name: version, monorail's own among them
    warnings: list[str]
    files: dict[str, StoredFile]  # by path inside the folder
    imported: Provenance | None = None

    @property
    def aligner(self) -> str | None:
        """STAR or HISAT2. None for a run that was given as alignments."""
        return next((tool.upper() for tool in self.tools if tool.lower() in ALIGNERS), None)

    def has_counts(self, code: str) -> bool:
        return self.imported is None or self.imported.counted_code == code


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def manifest_path(self) -> Path:
        return self.path / "manifest.json"

    @property
    def is_finished(self) -> bool:
        return self.manifest_path.is_file()

    @cached_property
    def manifest(self) -> RunManifest:
        return RunManifest.read(self.manifest_path)

    def bigwig(self, track: str = "all") -> Path:
        return self.path / f"{track}.bw"

    @property
    def bam(self) -> Path:
        return self.path / "alignments.bam"

    @property
    def variants(self) -> Path:
        """There if variants were kept. `read_variant_table` reads it."""
        return self.path / "variants.tsv.gz"

    @property
    def salmon(self) -> Path:
        return self.path / "salmon"

    @property
    def qc(self) -> Path:
        return self.path / "qc.json"

    @property
    def sums(self) -> Path:
        return self.path / "sums.npz"

    @property
    def counts(self) -> Path:
        return self.path / "counts.npz"

    @property
    def junctions(self) -> Path:
        return self.path / "junctions.npz"

    def read_qc(self) -> RunQC:
        return RunQC.read(self.qc)

    def write_qc(self, qc: RunQC) -> None:
        qc.write(self.qc)

    def read_sums(self, track: str = "all") -> NDArray[np.int64]:
        """Coverage summed over each of the catalog's disjoint exons.

        The tracks are all and unique, and for a stranded run plus and minus.
        """
        return read_arrays(self.sums, [track])[track]

    def write_sums(self, sums_by_track: Mapping[str, NDArray[np.int64]]) -> None:
        write_arrays(self.sums, sums_by_track)

    def read_counts(self, code: str, kind: str) -> NDArray[np.int64]:
        """Fragments per gene or exon. `kind` is gene_all, gene_unique, exon_all or exon_unique.

        A stranded run also has each of those with `_sense` after it.
        An imported run has the two of genes, or none: see `RunManifest.has_counts`.
        """
        try:
            return read_arrays(self.counts, [f"{code}/{kind}"])[f"{code}/{kind}"]
        except InputError:
            level, imported = kind.partition("_")[0], self.is_finished and self.manifest.imported
            if not imported or (level == "gene" and self.manifest.has_counts(code)):
                raise
        problem = f"was imported without {level} read counts for {code}"
        raise InputError.at(self.path, problem, "Use coverage sums, or counts scaled from them")

    def write_counts(self, counts: Mapping[tuple[str, str], NDArray[np.int64]]) -> None:
        named = {f"{code}/{kind}": values for (code, kind), values in counts.items()}
        write_arrays(self.counts, named)

    def read_junctions(self) -> Junctions:
        return Junctions.read(self.junctions)

    def write_junctions(self, junctions: Junctions) -> None:
        junctions.write(self.junctions)

    def write_star_junctions(self, table: bytes) -> None:
        gzip_blocks.write_gzip(self.path / "SJ.out.tab.gz", table)

    def write_star_reports(
        self, *, chimeric_junctions: bytes | None, final_logs: Sequence[bytes]
    ) -> None:
        """Under STAR's names, for the tools that expect them."""
        if chimeric_junctions is not None:
            gzip_blocks.write_gzip(self.path / "Chimeric.out.junction.gz", chimeric_junctions)
        self.write_logs("Log.final.out", final_logs)

    def write_logs(self, name: str, logs: Sequence[bytes]) -> None:
        """The aligner's log, and a second for the third file of a paired run."""
        (self.path / "logs").mkdir()
        for prefix, log in zip(("", "unpaired."), logs, strict=False):
            (self.path / "logs" / f"{prefix}{name}").write_bytes(log)

    def checksums(self) -> dict[str, StoredFile]:
        paths = sorted(path for path in self.path.rglob("*") if path.is_file())
        return {
            path.relative_to(self.path).as_posix(): StoredFile.of(path)
            for path in paths
            if path != self.manifest_path
        }
