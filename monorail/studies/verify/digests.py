"""Digests of a matrix's columns that can be summed cell by cell, in any order.

Matrices are stored by rows, and runs by columns. These digests compare every cell while reading
each side once, and without holding either in memory.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Digests = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def scrambled(*columns: NDArray[Any]) -> Digests:
    """Hash each row of these integer columns to a 64-bit number."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed += column.astype(np.uint64) + _ODD
        for _ in range(2):
            mixed *= _ODD
            mixed ^= mixed >> np.uint64(32)
    return mixed


def row_weights(rows: int) -> Digests:
    """Return a weight for each row.

    Weights are odd, so that one wrong cell always changes a digest.
    """
    return scrambled(np.arange(rows)) | np.uint64(1)


def value_bits(values: NDArray[Any]) -> Digests:
    """Map values to bits, so that equal integers and floats agree, and 0 maps to 0."""
    bits = values.astype(np.float64).view(np.uint64)
    return bits ^ (bits >> np.uint64(32))


def weighted(weights: Digests, values: NDArray[Any]) -> Any:
    """Compute the digest of a column, or of each column in a block of rows."""
    return weights @ value_bits(values)
