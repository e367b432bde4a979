"""A reference whose index also holds a list of junctions, for a cohort's second pass."""

import shutil
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.aligners.registry import ALIGNERS
from monorail.formats.columns_text import Coded, format_columns
from monorail.formats.intervals import Intervals
from monorail.reference.build_catalog import fingerprint_of
from monorail.reference.folder import (
    CATALOG,
    GENOME,
    GENOME_INDEX,
    MANIFEST,
    IndexRecord,
    Reference,
    ReferenceManifest,
)
from monorail.store.aligners import fingerprint_for
from monorail.system.atomic import replacing_folder

_BORROWED = (CATALOG, GENOME, GENOME_INDEX)


class JunctionReference:
    """A folder with an index of its own, and links to all else in the reference `base`."""

    def __init__(
        self, path: Path, base: Reference, introns: Intervals, strand: NDArray[np.uint8]
    ) -> None:
        self.path, self._base, self._count = path, base, len(introns)
        contig = Coded(introns.contig, base.catalog.contigs.names)
        self._table = format_columns([contig, introns.start + 1, introns.end, Coded(strand, ".+-")])
        self._aligner = ALIGNERS[base.aligner]
        self._folder_fingerprint = fingerprint_of(
            base.fingerprint, self._aligner.junction_flank, self._table.decode()
        )
        self.fingerprint = fingerprint_for(base.aligner, self._folder_fingerprint)

    def mend_links(self) -> None:
        """Point the links at the base reference again, since that may have moved."""
        if self.path.is_dir():
            self._link(self.path)

    def is_built(self) -> bool:
        if not (self.path / MANIFEST).is_file():
            return False
        manifest = ReferenceManifest.read(self.path / MANIFEST)
        if manifest.fingerprint != self._folder_fingerprint:
            return False
        return not Reference(self.path, manifest).damaged_files()

    def build(self, threads: int) -> None:
        aligner, base = self._aligner, self._base.manifest
        with replacing_folder(self.path) as draft:
            self._link(draft)
            index = draft / aligner.name
            aligner.add_junctions(self._base.index, self._table, index, threads)
            own = {str(f.relative_to(draft)): f.stat().st_size for f in aligner.index_files(index)}
            borrowed = {
                name: n for name, n in base.file_sizes.items() if name.startswith(_BORROWED)
            }
            record = IndexRecord(
                version=base.indexes[aligner.name].version, index_bytes=aligner.index_bytes(index)
            )
            base.with_indexes(
                {aligner.name: record},
                fingerprint=self._folder_fingerprint,
                file_sizes=own | borrowed,
                cohort_junctions=self._count,
            ).write(draft / MANIFEST)

    def _link(self, folder: Path) -> None:
        for name in _BORROWED:
            link, target = folder / name, self._base.path.resolve() / name
            if not link.is_symlink() or link.readlink() != target:
                if link.is_dir() and not link.is_symlink():  # as `cp -rL` leaves it
                    shutil.rmtree(link)
                link.unlink(missing_ok=True)
                link.symlink_to(target)
