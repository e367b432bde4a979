"""Transpose a matrix on disk, since runs arrive as columns and files are written by rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from monorail.formats.recount3_files import Sums
from monorail.studies.recount3.spool import Spool

# A band is the values read at once. It is small enough for the allocator to reuse its memory, but
# grows for a wide matrix so that each tile's read is not tiny.
_BAND_CELLS, _MOST_BAND_CELLS, _CELLS_PER_READ = 1 << 21, 1 << 25, 1 << 13
_CACHED_CELLS, _LEAST_ROWS = 1 << 16, 1024


class Transposer:
    """A matrix, stored as tiles of a few whole columns, each tile row by row."""

    def __init__(self, spool: Spool, rows: int) -> None:
        self._spool, self._rows = spool, rows
        self._tiles: list[int] = []
        self._width = 0

    def add_columns(self, columns: Sequence[Sums]) -> None:
        tile = np.empty((self._rows, len(columns)), np.result_type(*{c.dtype for c in columns}))
        step = max(_LEAST_ROWS, _CACHED_CELLS // len(columns))
        for rows in (slice(top, top + step) for top in range(0, self._rows, step)):
            tile[rows] = np.array([column[rows] for column in columns]).T
        self._tiles.append(self._spool.put(tile))
        self._width += len(columns)

    def row_blocks(self, cells: int) -> Iterator[Sums]:
        """Yield blocks of whole rows in order, with about `cells` values in each."""
        step = max(1, cells // self._width)
        band_cells = min(max(_BAND_CELLS, len(self._tiles) * _CELLS_PER_READ), _MOST_BAND_CELLS)
        band_rows = step * max(1, band_cells // (step * self._width))
        for first in range(0, self._rows, band_rows):
            rows = slice(first, first + band_rows)
            band = [self._spool.get(tile, rows) for tile in self._tiles]
            widest = np.float64 if any(tile.dtype.kind == "f" for tile in band) else np.int64
            joined = np.concatenate(band, axis=1)
            del band
            for top in range(0, len(joined), step):
                yield joined[top : top + step].astype(widest)
