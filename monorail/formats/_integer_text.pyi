import numpy as np
from numpy.typing import NDArray

def format_rows(values: NDArray[np.int64], labels: bytes | None = None) -> bytes:
    """Format each row of a C-ordered matrix as a tab-separated line, after its line of `labels`."""

def format_coded_rows(
    values: NDArray[np.int64], is_coded: bytes, words: bytes, word_starts: NDArray[np.int64]
) -> bytes:
    """Format rows as `format_rows` does, writing each value of a coded column as that word."""
