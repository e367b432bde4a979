"""The regions that a track is summarized over, and the order in which they are printed."""

import logging
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from monorail.coverage.options import Operation
from monorail.formats.bed import Regions
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.steps import Track
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.summarize.tracks import walk

logger = logging.getLogger(__name__)

_WINDOWS_PER_BATCH = 1 << 20


def place(regions: Regions, contigs: Contigs, name: str) -> Intervals:
    """Number the regions' contigs as the track does, warning of those that it lacks."""
    if absent := [each for each in regions.contig_names if each not in contigs.numbers]:
        logger.warning(
            "%s lacks %d of the regions' %d contigs, such as %r, so those regions get 0. "
            "Its own start with %s.",
            name,
            len(absent),
            len(regions.contig_names),
            absent[0],
            ", ".join(map(repr, contigs.names[:3])),
        )
    return regions.on(contigs)


def summarize(track: Track, regions: Intervals, operation: Operation) -> NDArray[np.float64]:
    values = RegionValues(RegionIndex(regions), operation)
    walk(track, [values], near=regions)
    return values.result()


def contigs_without_data(track: Track) -> NDArray[np.integer]:
    return np.setdiff1d(np.arange(len(track.contigs)), track.contigs_with_data)


def whole_contigs(contigs: Contigs, numbers: NDArray[np.integer]) -> Intervals:
    lengths = np.array([contigs.lengths[number] for number in numbers], np.int64)
    return Intervals(numbers.astype(np.int32), np.zeros_like(lengths), lengths)


def windows(contigs: Contigs, numbers: NDArray[np.integer], size: int) -> Iterator[Intervals]:
    """Yield windows that tile these contigs, in batches, as small ones would not fit in memory."""
    whole = whole_contigs(contigs, numbers)
    firsts = np.cumulative_sum(-(-whole.end // size), include_initial=True)
    for first in range(0, firsts[-1], _WINDOWS_PER_BATCH):
        window = np.arange(first, min(first + _WINDOWS_PER_BATCH, firsts[-1]))
        row = firsts.searchsorted(window, "right") - 1
        start = (window - firsts[row]) * size
        yield Intervals(whole.contig[row], start, np.minimum(start + size, whole.end[row]))


def rows_by_contig(regions: Regions, track: Track | None) -> Iterator[NDArray[np.intp]]:
    """Yield each contig's rows, in order of first appearance or in the order of `track`."""
    rank = np.arange(len(regions.contig_names))
    if track is not None:
        order = np.concatenate([track.contigs_with_data, contigs_without_data(track)])
        places = {track.contigs.names[number]: place for place, number in enumerate(order)}
        rank = np.array([places.get(name, len(order)) for name in regions.contig_names])
    contig = regions.intervals.contig
    rows = np.lexsort((contig, rank[contig]))
    for first, stop in pairwise([0, *np.flatnonzero(np.diff(contig[rows])) + 1, len(rows)]):
        yield rows[first:stop]
