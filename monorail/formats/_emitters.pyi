from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from monorail.formats._scan import Tally

class Emitter(Tally):
    def take(self) -> bytes: ...

class PairEmitter(Emitter): ...

class Names:
    def __init__(self, names: Iterable[str]) -> None: ...

def count_lines(
    contig_names: Names,
    contigs: NDArray[np.int64],
    positions: NDArray[np.int64],
    counts: NDArray[np.int64],
    label_names: Names | None = None,
    labels: NDArray[np.int64] | None = None,
) -> bytes: ...
