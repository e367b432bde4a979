"""Tables from the records of a BAM, SAM or CRAM file. See docs/coverage-records.md."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from monorail.coverage._extents import START, EndKeys
from monorail.coverage._junctions import JunctionRows
from monorail.coverage.alignments import Report, scan
from monorail.coverage.api import Location
from monorail.coverage.options import DEFAULT_FILTER_OUT, ReadFilter
from monorail.coverage.reports import DEFAULT_UNIQUE_MAPQ, Streamed, Summary
from monorail.formats.alignment_file import open_alignments
from monorail.formats.bam import BamReader
from monorail.formats.intervals import Contigs
from monorail.formats.locations import open_location, shown
from monorail.summarize._fragment_lengths import FragmentLengths
from monorail.summarize.place_counts import BATCH_BYTES, Column, Counted, PlaceCounts, Places
from monorail.summarize.variants import Variants
from monorail.system.parallel import available_cores


class ReadOptions(TypedDict, total=False):
    """Options that mean the same as in `read_coverage`."""

    filter_in: int
    filter_out: int
    fasta: Location | None
    threads: int | None


def read_fragment_lengths(file: Location, **options: Unpack[ReadOptions]) -> "pd.Series[int]":
    """Count the pairs of each fragment length, excluding introns. The index is the length."""
    lengths = FragmentLengths()
    with _open(file, options) as records:
        records.scan(Summary(lengths))
    counts = lengths.counts()
    index = pd.Index(list(counts), dtype="int64", name="length")
    return pd.Series(list(counts.values()), index, dtype="int64", name="fragments")


def read_junctions(
    file: Location, *, min_unique_mapq: int = DEFAULT_UNIQUE_MAPQ, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Read the introns: contig, start, end, unique_reads and multi_reads. A pair counts once."""
    counts = _JunctionCounts()
    with _open(file, options) as records:
        records.scan(Streamed(JunctionRows(min_unique_mapq), counts.add, counts.collapse))
    table = counts.table
    return table.assign(contig=records.named(table["contig"].to_numpy()))


def read_variants(file: Location, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read mismatches and indels: contig, position, kind, allele and reads. A pair counts once."""
    with _open(file, options) as records:
        variants = Variants(records.contigs)
        records.scan(variants)
    labels, windows = variants.counted()
    rows = _joined(windows)
    kinds, alleles = np.array([label.split("\t") for label in labels], object).T
    return pd.DataFrame(
        {
            "contig": records.named(rows.contig),
            "position": rows.position,
            "kind": kinds[rows.label],
            "allele": alleles[rows.label],
            "reads": rows.events,
        }
    )


def read_alignment_ends(
    file: Location, *, min_mapq: int = 0, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Count the records that start or end at each base, as contig, position, starts and ends."""
    with _open(file, options) as records:
        places = Places(records.contigs.lengths)
        counts = PlaceCounts(places)
        records.scan(Streamed(EndKeys(places, min_mapq), counts.add))
    contig, position, label, reads = _joined(counts.windows())
    firsts = np.flatnonzero(np.diff(places.offsets[contig] + position, prepend=-1))
    return pd.DataFrame(
        {
            "contig": records.named(contig[firsts]),
            "position": position[firsts],
            "starts": np.add.reduceat(np.where(label == START, reads, 0), firsts),
            "ends": np.add.reduceat(np.where(label == START, 0, reads), firsts),
        }
    )


class _Records(NamedTuple):
    reader: BamReader
    contigs: Contigs
    reads: ReadFilter

    def scan(self, report: Report) -> None:
        scan(self.reader, self.contigs, self.reads, [report], with_coverage=False)

    def named(self, numbers: Column) -> "pd.Categorical[str]":
        return pd.Categorical.from_codes(numbers, pd.Index(self.contigs.names))


@contextmanager
def _open(file: Location, options: ReadOptions) -> Iterator[_Records]:
    if unknown := options.keys() - ReadOptions.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    location, fasta = os.fspath(file), options.get("fasta")
    reads = ReadFilter(options.get("filter_in", 0), options.get("filter_out", DEFAULT_FILTER_OUT))
    with (
        open_location(location) as stream,
        open_alignments(
            stream,
            shown(location),
            fasta=Path(fasta) if fasta else None,
            whole_records=True,
            threads=options.get("threads") or available_cores(),
        ) as reader,
    ):
        yield _Records(reader, reader.header.contigs, reads)


def _joined(windows: Iterable[Counted]) -> Counted:
    nothing = [np.empty(0, np.int64)] * len(Counted._fields)
    return Counted(*map(np.concatenate, zip(nothing, *windows, strict=True)))


class _JunctionCounts:
    """Sums rows as they come, so that memory grows with the junctions and not with the reads."""

    def __init__(self) -> None:
        self._rows = bytearray()
        self.table = pd.DataFrame()

    def add(self, rows: bytes) -> None:
        self._rows += rows
        if len(self._rows) >= BATCH_BYTES:
            self.collapse()

    def collapse(self) -> None:
        place = ["contig", "start", "end"]
        rows, self._rows = np.frombuffer(self._rows, np.int64).reshape(-1, 4), bytearray()
        new = pd.DataFrame(rows, columns=[*place, "unique_reads"])
        new["multi_reads"] = 1 - new["unique_reads"]
        both = pd.concat([self.table, new]) if len(self.table) else new
        self.table = both.groupby(place, as_index=False).sum()
