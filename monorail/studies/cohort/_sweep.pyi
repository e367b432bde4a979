from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from monorail.formats.steps import Steps

def pack(steps: Steps, offsets: NDArray[np.int64], reached: int) -> tuple[NDArray[np.uint8], int]:
    """Pack steps into bytes. `offsets` has each contig's start, and then the genome's size."""

class Sweep:
    def __init__(
        self, streams: list[Iterator[NDArray[np.uint8]]], scales: NDArray[np.float64], size: int
    ) -> None: ...
    def advance(
        self, limit: int
    ) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]: ...
