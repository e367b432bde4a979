from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from monorail.formats._scan import Tally
from monorail.formats.steps import Steps

ALL: int
UNIQUE: int
FORWARD: int
REVERSE: int

class Coverage(Tally):
    def __init__(
        self, contig_lengths: Sequence[int], min_unique_mapq: int, double_count: bool = ...
    ) -> None: ...
    @property
    def contigs_with_reads(self) -> NDArray[np.intp]: ...
    def steps(
        self,
        track: int,
        first: tuple[int, int] = ...,
        last: tuple[int, int] | None = ...,
        chunk_size: int = ...,
    ) -> Iterator[Steps]: ...
