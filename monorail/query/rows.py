"""Junctions, genes or exons with their non-zero counts: what the index stores, by blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from monorail.formats.columns_text import Coded
from monorail.query._counts import restrict, summarize

Level = Literal["junctions", "genes", "exons"]
LEVELS: tuple[Level, ...] = ("junctions", "genes", "exons")

# The columns of text, by their names for junctions.
NOTES = (
    "strand",
    "annotated",
    "left_motif",
    "right_motif",
    "left_annotated",
    "right_annotated",
    "source_dataset_id",
)
ROW = np.dtype(
    [
        ("id", "<i8"),
        ("start", "<i4"),  # 1-based and inclusive, as in the protocol
        ("end", "<i4"),
        ("samples_count", "<u4"),
        ("coverage_sum", "<i8"),
        ("coverage_median", "<f8"),
        ("notes", "<u2", len(NOTES)),  # positions in the block's words
    ]
)


@dataclass(frozen=True, eq=False)
class Rows:
    """Features of one contig, sorted by start and end. Each row's samples are sorted.

    Row `r` has the entries `offsets[r] : offsets[r + 1]` of `samples` and `counts`.
    """

    contig: str
    ids: NDArray[np.int64]
    start: NDArray[np.int64]  # 1-based and inclusive
    end: NDArray[np.int64]
    notes: Sequence[Coded]  # one for each of NOTES
    offsets: NDArray[np.int64]
    samples: NDArray[np.uint32]  # positions in the compilation's list of samples
    counts: NDArray[np.int64]  # above 0


@dataclass(frozen=True, eq=False)
class Block:
    """Stored rows, or some of them. Their entries are read only when they are needed."""

    number: int
    contig: str
    rows: NDArray[np.void]  # of ROW
    words: Sequence[str]
    first: NDArray[np.int64]  # each row's first entry

    def take(self, wanted: NDArray[np.bool_]) -> Self:
        return replace(self, rows=self.rows[wanted], first=self.first[wanted])

    @property
    def sizes(self) -> NDArray[np.int64]:
        return self.rows["samples_count"].astype(np.int64)

    def note(self, name: str) -> Coded:
        return Coded(self.rows["notes"][:, NOTES.index(name)], self.words)

    def numbers(self, name: str) -> NDArray[Any]:
        if name == "length":
            return np.asarray(self.rows["end"] - self.rows["start"] + 1)
        if name == "coverage_avg":
            return np.asarray(self.rows["coverage_sum"] / np.maximum(self.sizes, 1)).round(3)
        return self.rows["id" if name == "snaptron_id" else name]


@dataclass(frozen=True, eq=False)
class Entries:
    samples: NDArray[np.uint32]
    counts: NDArray[np.int64]


def on_samples(block: Block, entries: Entries, chosen: NDArray[np.bool_]) -> tuple[Block, Entries]:
    """Restrict a block to the chosen samples, recomputing statistics and dropping empty rows."""
    sizes, samples, counts = restrict(
        block.first, block.sizes, entries.samples, entries.counts, chosen.view(np.uint8)
    )
    rows = block.rows.copy()
    rows["samples_count"] = sizes
    rows["coverage_sum"], rows["coverage_median"] = summarize(sizes, counts)
    narrowed = replace(block, rows=rows, first=np.cumsum(sizes) - sizes)
    return narrowed.take(sizes > 0), Entries(samples, counts)
