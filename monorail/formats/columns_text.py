"""Format columns of integers and repeated words as tab-separated text, without a Python loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.formats._integer_text import format_coded_rows


@dataclass(frozen=True)
class Coded:
    """A text column with few distinct values, stored as each row's index into `words`."""

    codes: NDArray[np.integer[Any]]
    words: Sequence[str]


def format_columns(columns: Sequence[NDArray[np.integer[Any]] | Coded]) -> bytes:
    words: list[bytes] = []
    numbers: list[NDArray[Any]] = []
    for column in columns:
        if isinstance(column, Coded):
            numbers.append(column.codes.astype(np.int64) + len(words))
            words += [word.encode() for word in column.words]
        else:
            numbers.append(column)
    return format_coded_rows(
        np.stack(numbers, axis=1, dtype=np.int64),
        bytes(isinstance(column, Coded) for column in columns),
        b"".join(words),
        np.cumsum([0, *map(len, words)], dtype=np.int64),
    )
