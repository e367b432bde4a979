"""Keep any number of arrays in one scratch file, and read them back by rows."""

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
    """A scratch file of arrays. One thread calls `put`, and afterwards several may call `get`."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._arrays: list[tuple[int, tuple[int, ...], np.dtype[Any]]] = []  # offset, shape, type

    def put(self, array: NDArray[Any]) -> int:
        """Append an array, and return the number by which `get` finds it."""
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
    """Convert counts to the narrowest integer type that holds them."""
    if array.dtype.kind != "i" or array.min(initial=0) < 0:
        return array
    narrowest = np.min_scalar_type(array.max(initial=0))
    # Avoid uint64, which NumPy turns into floats when it is mixed with signed integers.
    return array.astype(narrowest) if narrowest.itemsize < 8 else array


@contextmanager
def spooling(scratch: Path) -> Iterator[Spool]:
    """Open a spool in `scratch`. Its file has no name, so even a kill leaves nothing behind."""
    with TemporaryFile(dir=scratch) as file:
        yield Spool(file)
