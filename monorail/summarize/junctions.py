"""A run's junction tables, from those of one STAR run or of two."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Contigs
from monorail.reference.folder import Reference
from monorail.store.junctions import Junctions

# The columns of SJ.out.tab.
CONTIG, FIRST, LAST, STRAND, MOTIF, ANNOTATED, UNIQUE, MULTI, OVERHANG = range(9)


def merge_star_tables(tables: Sequence[bytes], contigs: Contigs) -> NDArray[np.int64]:
    """The rows of the SJ.out.tab files, each junction once, with a number for the contig."""
    cells = b"".join(tables).decode().split()
    cells[::9] = [str(contigs.numbers[name]) for name in cells[::9]]
    return merge_rows(np.fromiter(map(int, cells), np.int64, len(cells)).reshape(-1, 9))


def merge_rows(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each junction once and in order. Its strand and motif are those of its first row."""
    rows = rows[np.lexsort((rows[:, LAST], rows[:, FIRST], rows[:, CONTIG]))]
    firsts = np.flatnonzero(np.diff(rows[:, :STRAND], axis=0, prepend=-1).any(axis=1))
    merged: NDArray[np.int64] = rows[firsts]
    for column, combine in (UNIQUE, np.add), (MULTI, np.add), (OVERHANG, np.maximum):
        merged[:, column] = combine.reduceat(rows[:, column], firsts)
    return merged


def star_table(rows: NDArray[np.int64], contigs: Contigs) -> bytes:
    line = "%s" + "\t%d" * 8 + "\n"
    return "".join(line % (contigs.names[row[0]], *row[1:]) for row in rows.tolist()).encode()


def motifs(
    reference: Reference,
    contig: NDArray[np.int32],
    start: NDArray[np.int64],
    end: NDArray[np.int64],
) -> NDArray[np.bytes_]:
    """Each intron's first and last two bases. STAR names only the canonical ones."""
    bases = [reference.bases(contig, place) for place in (start, start + 1, end - 2, end - 1)]
    return np.column_stack(bases).view("S4").ravel()


def junction_table(rows: NDArray[np.int64], reference: Reference) -> Junctions:
    contig, start, end = rows[:, CONTIG].astype(np.int32), rows[:, FIRST] - 1, rows[:, LAST]
    return Junctions(
        contig=contig,
        start=start,
        end=end,
        strand=rows[:, STRAND].astype(np.uint8),
        motif=motifs(reference, contig, start, end),
        unique_reads=rows[:, UNIQUE],
        multi_reads=rows[:, MULTI],
        max_overhang=rows[:, OVERHANG].astype(np.int32),
    )


def chimeric_table(tables: Sequence[bytes]) -> bytes:
    """STAR's Chimeric.out.junction, in an order that does not depend on its threads."""
    lines = b"".join(tables).splitlines(keepends=True)
    return b"".join(sorted(line for line in lines if not line.startswith(b"#")))
