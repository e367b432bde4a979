"""Transpose counts on disk, since they arrive sample by sample and are stored row by row."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from monorail.formats.columns_text import Coded
from monorail.query.rows import Level, Rows
from monorail.query.writer import Writer
from monorail.studies.recount3.spool import Spool, narrowed

LAYER_ENTRIES = 1 << 23  # counts gathered before they go to the scratch file
BAND_ENTRIES, BAND_ROWS = 1 << 22, 1 << 18  # read back at once

Array = NDArray[Any]


class SparseRows:
    """A sparse matrix that is stored as a sum of layers.

    Each layer is sorted by row, so a band of rows takes one read from each.
    """

    def __init__(self, spool: Spool, height: int, width: int) -> None:
        self._spool, self._height, self._width = spool, height, width
        self._offsets = np.zeros(height + 1, np.int64)  # of all layers together
        self._layers: list[tuple[int, int, int]] = []  # spooled offsets, samples and counts
        self._parts: list[tuple[Array, Array, Array]] = []
        self._waiting = 0

    def add(self, rows: Array, samples: Array, counts: Array) -> None:
        self._parts.append((narrowed(rows), narrowed(samples), narrowed(counts)))
        self._waiting += len(rows)
        # A layer stores an offset for every row, so wait for at least that many counts.
        if self._waiting >= max(LAYER_ENTRIES, self._height):
            self._put_layer()

    def _put_layer(self) -> None:
        layer = _by_rows(self._parts, (self._height, self._width))
        self._parts, self._waiting = [], 0
        self._offsets += layer.indptr
        put = self._spool.put
        self._layers.append(
            (put(layer.indptr), put(narrowed(layer.indices)), put(narrowed(layer.data)))
        )

    def bands(self) -> Iterator[tuple[slice, Any]]:
        """Yield bands of consecutive rows, each as a slice and its CSR matrix."""
        if self._parts:
            self._put_layer()
        first = 0
        while first < self._height:
            fitting = np.searchsorted(self._offsets, self._offsets[first] + BAND_ENTRIES, "right")
            stop = min(max(int(fitting) - 1, first + 1), first + BAND_ROWS)
            parts, get = [], self._spool.get
            for spooled_offsets, samples, counts in self._layers:
                offsets = get(spooled_offsets, slice(first, stop + 1))
                entries = slice(int(offsets[0]), int(offsets[-1]))
                rows = np.repeat(np.arange(stop - first, dtype=np.int32), np.diff(offsets))
                parts.append((rows, get(samples, entries), get(counts, entries)))
            yield slice(first, stop), _by_rows(parts, (stop - first, self._width))
            first = stop


def _by_rows(parts: Sequence[tuple[Array, Array, Array]], shape: tuple[int, int]) -> Any:
    if not parts:
        return sparse.csr_array(shape, dtype=np.int64)
    rows, samples, counts = (
        np.concatenate(column, dtype=kind)
        for column, kind in zip(zip(*parts, strict=True), ("i4", "i4", "i8"), strict=True)
    )
    matrix = sparse.coo_array((counts, (rows, samples)), shape).tocsr()
    matrix.eliminate_zeros()
    return matrix


def add_band(
    writer: Writer,
    level: Level,
    contigs: Coded,
    ids: Array,
    spans: tuple[Array, Array],
    notes: Sequence[Coded],
    counts: Any,
) -> None:
    """Add rows of any number of contigs. `spans` are 1-based, and `counts` is a CSR matrix."""
    samples = counts.indices.astype(np.uint32)
    for part in stretches(contigs.codes):
        rows = Rows(
            contigs.words[contigs.codes[part.start]],
            *(ids[part], spans[0][part], spans[1][part]),
            notes=[Coded(note.codes[part], note.words) for note in notes],
            offsets=counts.indptr[part.start : part.stop + 1].astype(np.int64),
            samples=samples,
            counts=counts.data,
        )
        writer.add_rows(level, rows)


def stretches(values: Array) -> list[slice]:
    """Return a slice for each stretch of equal neighbouring values."""
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return list(map(slice, edges[:-1], edges[1:])) if len(values) else []


def same_note(word: str, rows: int) -> Coded:
    return Coded(np.zeros(rows, np.uint8), [word])
