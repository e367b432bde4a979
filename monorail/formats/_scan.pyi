from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

class Tally: ...

class Scanner:
    records: int
    """The number of records, mapped or not."""
    records_per_contig: NDArray[np.int64]
    """The number of mapped records on each contig, before any filter."""
    alignments: int
    """The number of mapped records before any filter, counting a pair once."""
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
