from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

class Tally: ...

class Scanner:
    records: int
    """All records, mapped or not."""
    records_per_contig: NDArray[np.int64]
    """Mapped records, whatever the filters."""
    alignments: int
    """The same, with a pair counted once."""
    primary_fragments: int
    reads_are_collapsed: bool
    """If set, a record counts as many times as its name says."""

    def __init__(
        self,
        contig_lengths: Sequence[int],
        tallies: Iterable[Tally],
        wanted_flags: int = ...,
        excluded_flags: int = ...,
    ) -> None: ...
    def renumber(self, numbers: Sequence[int]) -> None: ...
    def add(self, records: bytes | memoryview) -> None: ...
    def finish(self) -> None: ...
