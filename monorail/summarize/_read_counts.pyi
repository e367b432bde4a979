from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monorail.formats._scan import Tally
from monorail.formats.intervals import Intervals

class Features:
    counts: NDArray[np.int64]
    """Fragments, indexed by feature, strand rule, and all or unique."""
    assigned: NDArray[np.int64]
    """Assigned fragments, indexed by annotation, strand rule, and all or unique."""

    def __init__(
        self,
        piece_offsets: NDArray[np.int64],
        piece_features: NDArray[np.int32],
        annotation: NDArray[np.int32],
        strand: NDArray[np.uint8],
        annotations: int,
    ) -> None: ...

def bin_pieces(
    contig_lengths: Sequence[int], pieces: Intervals
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Return each contig's first bin, and each bin's first piece."""

class ReadCounter(Tally):
    directions: NDArray[np.int64]
    """For each annotation, the fragments whose first read is sense, and antisense."""

    def __init__(
        self,
        pieces: Intervals,
        bins: tuple[NDArray[np.int64], NDArray[np.int32]],
        genes: Features,
        exons: Features,
        min_unique_mapq: int,
    ) -> None: ...
