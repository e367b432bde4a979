"""One run's splice junctions: STAR's SJ.out.tab, and the binary table that aggregation reads."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.formats.arrays import read_arrays, write_arrays
from monorail.formats.intervals import Intervals


@dataclass(frozen=True, eq=False)
class Junctions:
    """Introns, 0-based and half-open, each once, sorted by contig number, start and end."""

    contig: NDArray[np.int32]
    start: NDArray[np.int64]
    end: NDArray[np.int64]
    strand: NDArray[np.uint8]  # STAR's code: 0 unknown, 1 plus, 2 minus
    motif: NDArray[np.bytes_]  # S4: the intron's first and last two bases, forward strand
    unique_reads: NDArray[np.int64]
    multi_reads: NDArray[np.int64]
    max_overhang: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.start)

    @property
    def introns(self) -> Intervals:
        return Intervals(self.contig, self.start, self.end)

    def write(self, path: Path) -> None:
        write_arrays(path, {field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def read(cls, path: Path) -> "Junctions":
        return cls(**read_arrays(path, [field.name for field in fields(cls)]))
