import numpy as np
from numpy.typing import NDArray

from monorail.formats._emitters import Emitter

TOTALS: tuple[str, ...]

class CopyCounter(Emitter):
    """Counts STAR's totals, and emits the junction crossings of the copies that it did not see."""

    totals: NDArray[np.int64]
    """Two rows of TOTALS: with each read once, as STAR saw them, and with all their copies."""

    def add(self, records: bytes | memoryview) -> None: ...
