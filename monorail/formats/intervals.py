"""Contigs and intervals, stored as columns. Coordinates are 0-based and half-open."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Contigs:
    """The names and lengths of contigs. Other code refers to a contig by its index here."""

    names: tuple[str, ...]
    lengths: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class Intervals:
    contig: NDArray[np.int32]
    start: NDArray[np.int64]
    end: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: NDArray[np.integer] | NDArray[np.bool_] | slice) -> "Intervals":
        return Intervals(self.contig[rows], self.start[rows], self.end[rows])

    @property
    def lengths(self) -> NDArray[np.int64]:
        return self.end - self.start


def genome_keys(contig: NDArray[np.int32], position: NDArray[np.int64]) -> NDArray[np.int64]:
    """Combine contigs and positions into integers that sort as (contig, position) does."""
    return (contig.astype(np.int64) << 32) | position
