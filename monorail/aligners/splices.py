"""Counting junctions and mapping metrics from a stream of records, by STAR's rules."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from monorail.aligners._splices import Splices
from monorail.aligners.interface import AlignmentJob
from monorail.aligners.junction_rows import (
    CONTIG,
    FIRST,
    LAST,
    MULTI,
    OVERHANG,
    UNIQUE,
    JunctionRows,
    set_motifs,
)
from monorail.aligners.metrics import MIN_UNIQUE_MAPQ, MappingMetrics
from monorail.formats._scan import Scanner
from monorail.formats.bam import BamHeader
from monorail.system.merge_buffer import MergeBuffer

CROSSING = np.dtype(
    [
        *((name, "i4") for name in ("contig", "start", "end", "overhang")),
        ("multimapper", "u8"),
        ("reads", "i8"),
    ]
)


class Crossings:
    """Counts reads by junction. A multi-mapper counts once for each junction that it crosses."""

    def __init__(self) -> None:
        self._rows, self._unmerged = np.empty(0, CROSSING), MergeBuffer[bytes]()

    def add(self, crossings: bytes) -> None:
        self._unmerged.add(crossings, len(crossings) // CROSSING.itemsize)
        if self._unmerged.exceeds(len(self._rows)):
            self._merge()

    def rows(self) -> JunctionRows:
        """Return the junctions, unfiltered and without motif or strand."""
        self._merge()
        crossings, firsts = self._rows, _firsts(self._rows, ["contig", "start", "end"])
        is_multi = crossings["multimapper"] != 0
        rows = np.zeros((len(firsts), OVERHANG + 1), np.int64)
        rows[:, CONTIG], rows[:, LAST] = crossings["contig"][firsts], crossings["end"][firsts]
        rows[:, FIRST] = crossings["start"][firsts] + 1
        rows[:, UNIQUE] = np.add.reduceat(crossings["reads"] * ~is_multi, firsts)
        rows[:, MULTI] = np.add.reduceat(crossings["reads"] * is_multi, firsts)
        rows[:, OVERHANG] = np.maximum.reduceat(crossings["overhang"], firsts)
        return rows

    def _merge(self) -> None:
        """Reduce each junction to one row for its unique reads and one for each multi-mapper."""
        added = np.frombuffer(b"".join(self._unmerged.take()), CROSSING)
        rows = np.concatenate([self._rows, added])
        keys = ["contig", "start", "end", "multimapper"]
        rows = rows[np.lexsort([rows[key] for key in reversed(keys)])]
        firsts = _firsts(rows, keys)
        self._rows = rows[firsts]
        self._rows["overhang"] = np.maximum.reduceat(rows["overhang"], firsts)
        is_unique = self._rows["multimapper"] == 0
        self._rows["reads"][is_unique] = np.add.reduceat(rows["reads"], firsts)[is_unique]


class RecordCounter:
    """Passes records on to a job's sink, and counts their junctions and mapped fragments.

    Call `consume` for each stream, and then `finish`.
    """

    def __init__(self, job: AlignmentJob) -> None:
        self._job, self._contigs = job, job.reference.catalog.contigs
        self._tally, self._crossings = Splices(MIN_UNIQUE_MAPQ), Crossings()
        # STAR counts the junctions of secondary alignments, which the sink's scanner leaves out.
        self._scanner = Scanner(self._contigs.lengths, [self._tally], excluded_flags=0)
        self._bases_before = int(job.input.tally.bases.sum())

    def consume(
        self, header: BamHeader, chunks: Iterable[memoryview], numbers: Sequence[int] | None = None
    ) -> None:
        """Read one stream. Without `numbers`, its contigs are matched by their exact names."""
        if numbers is None:
            numbers = [self._contigs.numbers[name] for name in header.contigs.names]
        self._job.sink.begin(header, numbers)
        self._scanner.renumber(numbers)
        for records in chunks:
            self._job.sink.add(records)
            self._scanner.add(records)
            self._crossings.add(self._tally.take())

    def finish(self) -> JunctionRows:
        """Count the reads whose mate never came, and return the unfiltered junctions."""
        self._scanner.finish()
        self._crossings.add(self._tally.take())
        rows = self._crossings.rows()
        set_motifs(rows, self._job.reference)
        return rows

    def is_mostly_paired(self) -> bool:
        return 2 * self._tally.pairs > self._scanner.primary_fragments

    def metrics(self, input_fragments: int) -> MappingMetrics:
        """Return the mapping metrics. Call it after `finish`."""
        unique, multi = self._tally.unique_fragments, self._tally.multimapped_fragments
        total = max(input_fragments, unique + multi)
        bases = int(self._job.input.tally.bases.sum()) - self._bases_before
        return MappingMetrics(
            input_fragments=total,
            unique_fragments=unique,
            multimapped_fragments=multi,
            mean_input_length=bases / max(total, 1),
            mean_mapped_length=self._tally.unique_bases / max(unique, 1),
        )


def _firsts(rows: NDArray[np.void], keys: list[str]) -> NDArray[np.intp]:
    is_first = np.ones(len(rows), bool)
    is_first[1:] = np.any([rows[key][1:] != rows[key][:-1] for key in keys], axis=0)
    return np.flatnonzero(is_first)
