"""A signal along the genome as steps: stretches of constant value, like bedGraph lines.

A track is passed as a series of arrays of steps, so that no stage holds a whole genome. The steps
are sorted by contig number and start, and do not overlap.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Contigs, Intervals

STEP = np.dtype([("contig", "i4"), ("start", "u4"), ("end", "u4"), ("value", "f8")], align=True)
Steps = NDArray[np.void]


class Track(Protocol):
    @property
    def contigs(self) -> Contigs: ...

    @property
    def contigs_with_data(self) -> NDArray[np.integer]: ...

    def steps(self, near: Intervals | None = None) -> Iterator[Steps]:
        """Yield non-empty arrays of steps. Steps outside the regions in `near` may be left out."""


def values_in(track: Track, contig: int, start: int, end: int) -> NDArray[np.float64]:
    """Return one value for each base of the region, with 0 where there are no data."""
    values = np.zeros(end - start)
    region = Intervals(np.array([contig], np.int32), np.array([start]), np.array([end]))
    for steps in track.steps(region):
        own = steps[steps["contig"] == contig]
        first, stop = (own[edge].astype(np.int64).clip(start, end) for edge in ("start", "end"))
        sizes = stop - first
        offsets = np.repeat(first - start - (np.cumsum(sizes) - sizes), sizes)
        values[offsets + np.arange(len(offsets))] = np.repeat(own["value"], sizes)
    return values
