"""Keep a matrix in memory only once, and refuse one that does not fit before reading it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.system.capacity import total_memory

Values = NDArray[Any]  # runs by features, int64 or float64


def require_room(size: int) -> None:
    if size > (total := total_memory()):
        raise InputError(
            f"The matrix needs {size / 1e9:,.1f} GB of memory, and this machine or job has "
            f"{total / 1e9:,.1f} GB. Ask for fewer studies at a time."
        )


def new_matrix(*shape: int, dtype: Any = np.int64) -> Values:
    require_room(8 * math.prod(shape))
    return np.zeros(shape, dtype)


def rewrite(values: Values, dtype: Any, new_row: Callable[[int, Values], Values]) -> Values:
    """Replace each run's row in place. This works because int64 and float64 have the same size."""
    result: Values = values.view(dtype)
    for run, row in enumerate(values):
        result[run] = new_row(run, row.copy())
    return result
