"""Megadepth's summary of a distribution of fragment lengths."""

from collections.abc import Mapping
from typing import NamedTuple

# Megadepth also summarizes the fragments that kallisto would accept, without running kallisto.
_KALLISTO_LENGTH_LIMIT = 1000


class FragmentStats(NamedTuple):
    fragments: int
    mean_length: float
    mode_length: int  # the shortest, if several tie
    mode_length_count: int
    kallisto_count: int
    kallisto_mean_length: float


def fragment_stats(lengths: Mapping[int, int]) -> FragmentStats:
    short = {length: n for length, n in lengths.items() if length < _KALLISTO_LENGTH_LIMIT}
    mode = min(lengths, key=lambda length: (-lengths[length], length), default=0)
    return FragmentStats(
        *_count_and_mean(lengths), mode, lengths.get(mode, 0), *_count_and_mean(short)
    )


def _count_and_mean(lengths: Mapping[int, int]) -> tuple[int, float]:
    count, bases = sum(lengths.values()), sum(length * n for length, n in lengths.items())
    return count, round(bases / count, 3) if count else 0
