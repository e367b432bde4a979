"""Arrays put aside in one scratch file, however many there are, and read back by rows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray


class Spool:
    """One thread puts, and afterwards several may get."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._arrays: list[tuple[int, tuple[int, ...], np.dtype[Any]]] = []  # offset, shape, type

    def put(self, array: NDArray[Any]) -> int:
        """Returns the array's number."""
        self._arrays.append((self._file.tell(), array.shape, array.dtype))
        self._file.write(array.ravel().data)
        self._file.flush()
        return len(self._arrays) - 1

    def get(self, number: int, rows: slice = slice(None)) -> NDArray[Any]:
        offset, (height, *row_shape), dtype = self._arrays[number]
        first, last, _ = rows.indices(height)
        row_bytes = prod(row_shape) * dtype.itemsize
        data = os.pread(self._file.fileno(), (last - first) * row_bytes, offset + first * row_bytes)
        return np.frombuffer(data, dtype).reshape(last - first, *row_shape)


def narrowed(array: NDArray[Any]) -> NDArray[Any]:
    """Counts in the narrowest type that holds them."""
    if array.dtype.kind != "i" or array.min(initial=0) < 0:
        return array
    narrowest = np.min_scalar_type(array.max(initial=0))
    # NumPy mixes unsigned 64-bit integers with signed ones as floats.
    return array.astype(narrowest) if narrowest.itemsize < 8 else array


@contextmanager
def spooling(scratch: Path) -> Iterator[Spool]:
    """The file has no name, so even a kill cannot leave it behind."""
    with TemporaryFile(dir=scratch) as file:
        yield Spool(file)
