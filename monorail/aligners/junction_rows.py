"""Junctions as rows of integers, with the columns of SJ.out.tab and a number for the contig."""

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Contigs, genome_keys
from monorail.reference.folder import Reference
from monorail.store.junctions import Junctions

JunctionRows = NDArray[np.int64]

CONTIG, FIRST, LAST, STRAND, MOTIF, ANNOTATED, UNIQUE, MULTI, OVERHANG = range(9)
# In the order of the motif codes from 1: a motif, then its reverse complement. Others have code 0.
_MOTIFS = [b"GTAG", b"CTAC", b"GCAG", b"CTGC", b"ATAC", b"GTAT"]
# For non-canonical, GT/AG, GC/AG and AT/AC introns.
_MIN_OVERHANG = np.array([30, 12, 12, 12])
_MIN_READS = np.array([3, 1, 1, 1])
_MIN_DISTANCE_TO_OTHERS = np.array([10, 0, 5, 10])
# For introns with one read, two, three, and more.
_MAX_LENGTH = np.array([50_000, 100_000, 200_000, 2**32])


def parse_rows(table: bytes, contigs: Contigs) -> JunctionRows:
    """Parse an SJ.out.tab, and return its junctions in order, each once."""
    cells = table.decode().split()
    cells[::9] = [str(contigs.numbers[name]) for name in cells[::9]]
    return merge_rows(np.fromiter(map(int, cells), np.int64, len(cells)).reshape(-1, 9))


def merge_rows(rows: JunctionRows) -> JunctionRows:
    """Sort the rows, and add up those of one junction. Its first row gives strand and motif."""
    rows = rows[np.lexsort((rows[:, LAST], rows[:, FIRST], rows[:, CONTIG]))]
    firsts = np.flatnonzero(np.diff(rows[:, :STRAND], axis=0, prepend=-1).any(axis=1))
    merged: JunctionRows = rows[firsts]
    for column, combine in (UNIQUE, np.add), (MULTI, np.add), (OVERHANG, np.maximum):
        merged[:, column] = combine.reduceat(rows[:, column], firsts)
    return merged


def format_rows(rows: JunctionRows, contigs: Contigs) -> bytes:
    """Return the text of an SJ.out.tab."""
    line = "%s" + "\t%d" * 8 + "\n"
    return "".join(line % (contigs.names[row[0]], *row[1:]) for row in rows.tolist()).encode()


def set_motifs(rows: JunctionRows, reference: Reference) -> None:
    """Fill in each row's motif code and strand from the genome."""
    letters = _motifs(rows, reference)
    for code, motif in enumerate(_MOTIFS, 1):
        rows[letters == motif, MOTIF] = code
        rows[letters == motif, STRAND] = 2 - code % 2


def junction_table(rows: JunctionRows, reference: Reference) -> Junctions:
    """Convert the rows to the table that a run folder stores."""
    return Junctions(
        contig=rows[:, CONTIG].astype(np.int32),
        start=rows[:, FIRST] - 1,
        end=rows[:, LAST],
        strand=rows[:, STRAND].astype(np.uint8),
        motif=_motifs(rows, reference),
        unique_reads=rows[:, UNIQUE],
        multi_reads=rows[:, MULTI],
        max_overhang=rows[:, OVERHANG].astype(np.int32),
    )


def filter_short_read_junctions(rows: JunctionRows) -> JunctionRows:
    """Apply STAR's default outSJfilter settings. A junction in the index always passes."""
    kind, reads = (rows[:, MOTIF] + 1) // 2, rows[:, UNIQUE] + rows[:, MULTI]
    is_indexed = rows[:, ANNOTATED] > 0
    is_supported = (
        (reads >= _MIN_READS[kind])
        & (rows[:, OVERHANG] >= _MIN_OVERHANG[kind])
        & (rows[:, LAST] - rows[:, FIRST] < _MAX_LENGTH[np.minimum(reads, len(_MAX_LENGTH)) - 1])
    )
    kept = np.flatnonzero(is_supported | is_indexed)
    contig = rows[kept, CONTIG].astype(np.int32)
    distance = np.minimum(*(_to_nearest(genome_keys(contig, rows[kept, e])) for e in (FIRST, LAST)))
    is_clear = distance >= _MIN_DISTANCE_TO_OTHERS[kind[kept]]
    passing: JunctionRows = rows[kept[is_clear | is_indexed[kept]]]
    return passing


def _motifs(rows: JunctionRows, reference: Reference) -> NDArray[np.bytes_]:
    """Return each intron's first two and last two bases, on the forward strand."""
    contig, start, end = rows[:, CONTIG].astype(np.int32), rows[:, FIRST] - 1, rows[:, LAST]
    bases = [reference.bases(contig, place) for place in (start, start + 1, end - 2, end - 1)]
    return np.column_stack(bases).view("S4").ravel()


def _to_nearest(places: NDArray[np.int64]) -> NDArray[np.int64]:
    order = np.argsort(places)
    gaps = np.diff(places[order], prepend=-(2**32), append=2**62)
    distances = np.empty_like(places)
    distances[order] = np.minimum(gaps[:-1], gaps[1:])
    return distances
