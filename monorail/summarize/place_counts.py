"""Counting events along a genome, in any order and in bounded memory.

An event is a 64-bit key: its place on the contigs laid end to end, and then a label. Keys are
sorted and counted a batch at a time, spilled to a temporary file, and merged window by window.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError

Column = NDArray[np.int64]

BATCH_BYTES = 1 << 24
_WINDOW_BITS = 20
_MIN_LABEL_BITS = 8


class Places:
    """The layout of keys. A contig has the positions from 0 to its length, inclusive."""

    def __init__(self, contig_lengths: Sequence[int]) -> None:
        self.lengths = np.array(contig_lengths, np.int64)
        self.offsets = np.concatenate([[0], np.cumsum(self.lengths + 1)])
        self.label_bits = 63 - max(int(self.offsets[-1]).bit_length(), _WINDOW_BITS + 1)
        if self.label_bits < _MIN_LABEL_BITS:
            raise InputError("The contigs add up to over 2^55 bases. Check the file's header.")


class Counted(NamedTuple):
    contig: Column
    position: Column
    label: Column
    events: Column


class PlaceCounts:
    def __init__(self, places: Places, scratch: Path | None = None) -> None:
        self._places, self._scratch = places, scratch
        self._batch = bytearray()
        self._file: IO[bytes] | None = None
        self._parts: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by window

    def add(self, keys: bytes) -> None:
        self._batch += keys
        if len(self._batch) >= BATCH_BYTES:
            self._spill()

    def windows(self, new_labels: Column | None = None) -> Iterator[Counted]:
        """Yield the counts in order, one window of the genome at a time. Call it only once.

        The windows do not depend on the order of the keys. `new_labels` gives each label another
        number, by which it is then sorted.
        """
        self._spill()
        if self._file is None:
            return
        with self._file as file:
            for window in sorted(self._parts):
                rows = bytearray()
                for offset, size in self._parts[window]:
                    file.seek(offset)
                    rows += file.read(size)
                keys, counts = np.frombuffer(rows, np.int64).reshape(-1, 2).T
                yield self._merge(keys, counts, new_labels)

    def _spill(self) -> None:
        if not self._batch:
            return
        keys, counts = np.unique(np.frombuffer(self._batch, np.int64), return_counts=True)
        self._batch = bytearray()
        self._file = self._file or tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
        windows = keys >> (self._places.label_bits + _WINDOW_BITS)
        starts = _group_starts(windows).tolist()
        for start, end in zip(starts, [*starts[1:], len(keys)], strict=True):
            rows = np.column_stack([keys[start:end], counts[start:end]]).tobytes()
            self._parts[int(windows[start])].append((self._file.tell(), len(rows)))
            self._file.write(rows)

    def _merge(self, keys: Column, counts: Column, new_labels: Column | None) -> Counted:
        bits, offsets = self._places.label_bits, self._places.offsets
        mask = (1 << bits) - 1
        if new_labels is not None:
            keys = keys & ~mask | new_labels[keys & mask]
        order = np.argsort(keys, kind="stable")
        starts = _group_starts(keys[order])
        keys, counts = keys[order[starts]], np.add.reduceat(counts[order], starts)
        contig = np.searchsorted(offsets, keys >> bits, side="right") - 1
        return Counted(contig, (keys >> bits) - offsets[contig], keys & mask, counts)


def _group_starts(ordered: Column) -> Column:
    return np.flatnonzero(np.diff(ordered, prepend=-1))
