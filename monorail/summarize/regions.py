"""Sums, means, minima and maxima of a track over regions, computed as its steps are read."""

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Intervals, genome_keys
from monorail.formats.steps import Steps
from monorail.summarize._regions import Statistic, accumulate

_STATISTIC_AND_START = {
    "sum": (Statistic.SUM, 0.0),
    "mean": (Statistic.SUM, 0.0),
    "min": (Statistic.MINIMUM, np.inf),
    "max": (Statistic.MAXIMUM, -np.inf),
}


class RegionIndex:
    """Regions in any order, which may overlap. A negative contig is one that the track lacks."""

    def __init__(self, regions: Intervals) -> None:
        start_keys = genome_keys(regions.contig, regions.start)
        is_sorted = (start_keys[1:] >= start_keys[:-1]).all()
        self.order = slice(None) if is_sorted else np.argsort(start_keys, kind="stable")
        self.sorted = regions.take(self.order)
        self._start_keys = start_keys[self.order]
        self._furthest_end_keys = np.maximum.accumulate(
            genome_keys(self.sorted.contig, self.sorted.end)
        )

    def near(self, steps: Steps) -> slice:
        """Return a range of the sorted regions that has all those which overlap these steps."""
        first, last = steps[0], steps[-1]
        start_key = int(first["contig"]) << 32 | int(first["start"])
        end_key = int(last["contig"]) << 32 | int(last["end"])
        return slice(
            self._furthest_end_keys.searchsorted(start_key, "right"),
            self._start_keys.searchsorted(end_key, "left"),
        )


class RegionValues:
    """One value per region. Bases that no step covers count as zero.

    Doubles hold whole numbers exactly up to 2^53, far above any sum of depths.
    """

    def __init__(self, index: RegionIndex, operation: str = "sum") -> None:
        self._index = index
        self._operation = operation
        self._statistic, start = _STATISTIC_AND_START[operation]
        self._values = np.full(len(index.sorted), start)
        self._covered = np.zeros(len(index.sorted), np.int64)

    def add(self, steps: Steps) -> None:
        rows = self._index.near(steps)
        near = self._index.sorted.take(rows)
        totals = self._values[rows], self._covered[rows]
        accumulate(steps, near.contig, near.start, near.end, self._statistic, *totals)

    def result(self) -> NDArray[np.float64]:
        """Return the values, in the order in which the regions were given."""
        values = self._values
        if self._operation == "mean":
            values = values / self._lengths()
        elif self._operation != "sum":
            extreme = np.minimum if self._operation == "min" else np.maximum
            values = np.where(self._covered < self._lengths(), extreme(values, 0), values)
        result = np.empty_like(values)
        result[self._index.order] = values
        return result

    def _lengths(self) -> NDArray[np.int64]:
        return np.maximum(self._index.sorted.lengths, 1)
