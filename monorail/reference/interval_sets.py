"""Set operations on intervals, done on whole columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Intervals, genome_keys

Rows = NDArray[np.int64]


class DistinctRows(NamedTuple):
    firsts: Rows  # the first occurrence of each distinct row, in the rows' sorted order
    numbers: Rows  # for each row of the table, which of the distinct rows it equals


class Unions(NamedTuple):
    rows: Rows  # the interval with which each union starts
    ends: Rows


def concatenate(parts: Sequence[Intervals]) -> Intervals:
    return Intervals(
        np.concatenate([part.contig for part in parts]),
        np.concatenate([part.start for part in parts]),
        np.concatenate([part.end for part in parts]),
    )


def distinct_rows(*columns: NDArray[Any]) -> DistinctRows:
    """Find the distinct rows of a table that is given as columns."""
    order = np.lexsort(columns[::-1])
    is_new = np.zeros(len(order), bool)
    is_new[:1] = True
    for column in columns:
        is_new[1:] |= np.diff(column[order]) != 0
    rank = np.empty(len(order), np.int64)
    rank[order] = np.cumsum(is_new) - 1
    return DistinctRows(order[is_new], rank)


def merge_within(groups: NDArray[Any], start: Rows, end: Rows) -> Unions:
    """Join the intervals of each group that touch or overlap, in order of group and start."""
    starts = genome_keys(groups, start)
    order = np.argsort(starts, kind="stable")
    reach = np.maximum.accumulate(genome_keys(groups, end)[order])
    opens = np.ones(len(order), bool)
    opens[1:] = starts[order][1:] > reach[:-1]
    return Unions(order[opens], _position(reach[np.roll(opens, -1)]))


def disjoint_pieces(intervals: Intervals) -> Intervals:
    """Cut the bases that the intervals cover into pieces, at every start and end."""
    edges = _edges(intervals)
    return _between(edges, _covered(edges, intervals))


def subtract(intervals: Intervals, holes: Intervals) -> Intervals:
    """Return the longest stretches that lie in some interval and in no hole."""
    edges = _edges(concatenate([intervals, holes]))
    left = _between(edges, _covered(edges, intervals) & ~_covered(edges, holes))
    rows, ends = merge_within(left.contig, left.start, left.end)
    return Intervals(left.contig[rows], left.start[rows], ends)


def pieces_within(intervals: Intervals, pieces: Intervals) -> tuple[Rows, Rows]:
    """Find the pieces inside each interval, as the offsets and indices of a CSR matrix.

    No piece may straddle an interval's edge.
    """
    starts = genome_keys(pieces.contig, pieces.start)
    first = np.searchsorted(starts, genome_keys(intervals.contig, intervals.start))
    counts = np.searchsorted(starts, genome_keys(intervals.contig, intervals.end)) - first
    offsets = np.concatenate([[0], np.cumsum(counts)])
    return offsets, np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], counts)


def _position(keys: Rows) -> Rows:
    return keys & 0xFFFFFFFF


def _edges(intervals: Intervals) -> Rows:
    keys = [genome_keys(intervals.contig, side) for side in (intervals.start, intervals.end)]
    edges = np.sort(np.concatenate(keys))
    return edges[np.diff(edges, prepend=-1) > 0]


def _covered(edges: Rows, intervals: Intervals) -> NDArray[np.bool_]:
    """Tell for each stretch between two neighbouring edges whether an interval covers it."""
    opened, closed = (
        np.searchsorted(np.sort(genome_keys(intervals.contig, side)), edges[:-1], "right")
        for side in (intervals.start, intervals.end)
    )
    return opened > closed


def _between(edges: Rows, chosen: NDArray[np.bool_]) -> Intervals:
    starts, ends = edges[:-1][chosen], edges[1:][chosen]
    return Intervals((starts >> 32).astype(np.int32), _position(starts), _position(ends))
