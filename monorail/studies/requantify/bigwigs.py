"""Sum a bigWig over any number of annotations in one pass, whatever its contig names and order."""

import logging
import threading
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError, some_of
from monorail.formats.bed import Regions
from monorail.formats.bigwig.reader import open_bigwig
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.locations import shown
from monorail.formats.recount3_files import Sums
from monorail.reference.contig_names import contig_numbers
from monorail.reference.interval_sets import concatenate
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.summarize.tracks import walk

log = logging.getLogger(__name__)

_LARGEST_EXACT_SUM = 2**53


def place_contigs(
    names: Sequence[str], contigs: Contigs, genome: str, annotation: str
) -> NDArray[np.int32]:
    """Return `contig_numbers` for an annotation's names, and raise InputError if none matches.

    `genome` and `annotation` say in the message where the contigs and the names come from.
    """
    numbers = contig_numbers(names, contigs)
    if numbers.max() < 0:
        raise InputError(
            f"None of the contigs of {annotation} ({some_of(names)}) is in {genome} "
            f"({some_of(contigs.names)}). Check that both are of the same assembly."
        )
    return numbers


class Summer:
    """Sums bigWigs over sets of regions, which are keyed by code. Threads may share it."""

    def __init__(self, regions: Mapping[str, Regions]) -> None:
        self._regions = regions
        self._lock = threading.Lock()
        self._warnings: set[tuple[str, str]] = set()
        # A study's bigWigs mostly list the same contigs, so the regions are sorted just once.
        self._index = lru_cache(maxsize=2 * len(regions))(self._make_index)
        self._current = ""

    def sums(self, location: str, codes: Sequence[str], threads: int = 1) -> list[Sums]:
        """Return the sums for each code, as integers unless some sum has a fraction."""
        with open_bigwig(location, threads) as bigwig:
            with self._lock:
                self._current = shown(location)
                indexes = [self._index(code, bigwig.contigs) for code in codes]
            values = [RegionValues(index) for index in indexes]
            walk(bigwig, values, near=concatenate([index.sorted for index in indexes]))
        return [_narrowed(each.result(), location) for each in values]

    def _make_index(self, code: str, contigs: Contigs) -> RegionIndex:
        names, rows = self._regions[code].contig_names, self._regions[code].intervals
        numbers = place_contigs(names, contigs, self._current, f"the annotation {code}")
        placed = Intervals(numbers[rows.contig], rows.start, rows.end)
        is_absent = placed.contig < 0
        is_beyond = ~is_absent & (rows.end > np.array(contigs.lengths)[placed.contig])
        for problem, chosen in (("lacks", is_absent), ("has too short", is_beyond)):
            if chosen.any() and (code, problem) not in self._warnings:
                self._warnings.add((code, problem))
                some = some_of([names[number] for number in np.unique(rows.contig[chosen])])
                log.warning(
                    f"{self._current} {problem} contigs for {code}: {some}. The missing bases "
                    "count as 0, in other such files too. Is it of the same assembly?"
                )
        return RegionIndex(placed)


def _narrowed(sums: NDArray[np.float64], location: str) -> Sums:
    if not np.isfinite(sums).all():
        problem = "holds values that are infinite or not numbers"
        raise InputError.at(shown(location), problem, "Make it again without them")
    are_whole = (sums == np.rint(sums)).all() and np.abs(sums).max() < _LARGEST_EXACT_SUM
    return sums.astype(np.int64) if are_whole else sums
