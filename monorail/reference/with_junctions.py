"""A reference whose STAR index also holds a list of junctions, for a cohort's second pass."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from monorail.errors import ToolError
from monorail.formats.columns_text import Coded, format_columns
from monorail.formats.intervals import Intervals
from monorail.reference.build_catalog import fingerprint_of
from monorail.reference.folder import (
    CATALOG,
    GENOME,
    GENOME_INDEX,
    MANIFEST,
    STAR_INDEX,
    Reference,
    ReferenceManifest,
)
from monorail.reference.indexer import run_indexer
from monorail.reference.star_index import LOADED_FILES
from monorail.system.atomic import replacing_folder
from monorail.system.tools import STAR, require

_FLANK = 100  # bases on each side of a junction; STAR's advice for reads of any length
_BORROWED = (CATALOG, GENOME, GENOME_INDEX)


class JunctionReference:
    """It has an index of its own, and links to the rest of the reference that it is made from."""

    def __init__(
        self, path: Path, base: Reference, introns: Intervals, strand: NDArray[np.uint8]
    ) -> None:
        self.path, self._base, self._count = path, base, len(introns)
        contig = Coded(introns.contig, base.catalog.contigs.names)
        self._table = format_columns([contig, introns.start + 1, introns.end, Coded(strand, ".+-")])
        self.fingerprint = fingerprint_of(base.fingerprint, _FLANK, self._table.decode())

    def is_built(self) -> bool:
        """Its links are mended first, since the other reference may have moved."""
        if not (self.path / MANIFEST).is_file():
            return False
        manifest = ReferenceManifest.read(self.path / MANIFEST)
        if manifest.fingerprint != self.fingerprint:
            return False
        self._link(self.path)
        return not Reference(self.path, manifest).damaged_files()

    def build(self, threads: int) -> None:
        with replacing_folder(self.path) as draft:
            self._link(draft)
            with TemporaryDirectory(dir=draft) as scratch:
                self._insert(Path(scratch), threads).rename(draft / STAR_INDEX)
            own = {
                f"{STAR_INDEX}/{f.name}": f.stat().st_size for f in (draft / STAR_INDEX).iterdir()
            }
            sizes = self._base.manifest.file_sizes.items()
            manifest = {
                "fingerprint": self.fingerprint,
                "index_bytes": sum(own[f"{STAR_INDEX}/{name}"] for name in LOADED_FILES),
                "file_sizes": own
                | {name: size for name, size in sizes if name.startswith(_BORROWED)},
                "hisat2": None,
                "cohort_junctions": self._count,
            }
            self._base.manifest.model_copy(update=manifest).write(draft / MANIFEST)

    def _link(self, folder: Path) -> None:
        for name in _BORROWED:
            link, target = folder / name, self._base.path.resolve() / name
            if not link.is_symlink() or link.readlink() != target:
                if link.is_dir() and not link.is_symlink():  # as `cp -rL` leaves it
                    shutil.rmtree(link)
                link.unlink(missing_ok=True)
                link.symlink_to(target)

    def _insert(self, scratch: Path, threads: int) -> Path:
        """Into a copy of the finished index, which takes minutes where a new one takes an hour."""
        (scratch / "index").symlink_to(self._base.star_index)
        (scratch / "junctions.tsv").write_bytes(self._table)
        (scratch / "no-reads.fa").touch()
        arguments = (
            f"--runThreadN {threads} --genomeDir index --readFilesIn no-reads.fa --outSAMtype None "
            f"--sjdbFileChrStartEnd junctions.tsv --sjdbOverhang {_FLANK} --sjdbInsertSave All "
            f"--limitSjdbInsertNsj {self._count + 1}"
        )
        status, failure = run_indexer([str(require(STAR).path), *arguments.split()], scratch)
        index = scratch / "_STARgenome"
        if status or not all((index / name).is_file() for name in LOADED_FILES):
            raise ToolError(f"STAR {failure}")
        # STAR makes the folder and its files for their owner alone, whatever the umask says.
        shutil.copymode(scratch.parent, index)
        for file in index.iterdir():
            shutil.copymode(scratch / "junctions.tsv", file)
        return index
