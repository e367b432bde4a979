"""Digests of a matrix's columns that add up cell by cell, in any order.

Matrices are stored by rows and runs by columns. With these, every cell is compared while each is
read once and neither is held.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Digests = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def scrambled(*columns: NDArray[Any]) -> Digests:
    """A well-mixed number for each row of these columns of integers."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed += column.astype(np.uint64) + _ODD
        for _ in range(2):
            mixed *= _ODD
            mixed ^= mixed >> np.uint64(32)
    return mixed


def row_weights(rows: int) -> Digests:
    """Odd, so that one wrong cell always shows."""
    return scrambled(np.arange(rows)) | np.uint64(1)


def value_bits(values: NDArray[Any]) -> Digests:
    """The same for a sum as an integer and as a float, and 0 for 0."""
    bits = values.astype(np.float64).view(np.uint64)
    return bits ^ (bits >> np.uint64(32))


def weighted(weights: Digests, values: NDArray[Any]) -> Any:
    """The digest of a column, or of each column in a block of rows."""
    return weights @ value_bits(values)
