"""Write a bigWig and its zoom levels in one pass over its steps."""

import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import IO

import deflate
import numpy as np
from numpy.typing import NDArray

from monorail.formats.bigwig import layout, trees
from monorail.formats.bigwig._encode import bedgraph_items, zoom_out, zoom_steps
from monorail.formats.intervals import Contigs
from monorail.formats.steps import Steps

_STEPS_PER_BLOCK = 2048
_ZOOM_RECORDS_PER_BLOCK = 768
_MAX_BLOCK_SIZE = layout.SECTION_HEADER.size + 12 * _STEPS_PER_BLOCK
_COMPRESSION_LEVEL = 1
_ZOOM_FACTOR = 4
_MAX_ZOOM_LEVELS = 10


class BigWigWriter:
    """Writes one bigWig. Call `add` with the steps in order, then `finish`."""

    def __init__(self, file: IO[bytes], contigs: Contigs) -> None:
        self._file = file
        self._reductions = _zoom_reductions(contigs)
        self._finest_zoom = [np.empty(0, layout.ZOOM_RECORD)]
        self._blocks: list[bytes] = []
        zoom_headers_size = layout.ZOOM_HEADER.size * len(self._reductions)
        self._summary_offset = layout.HEADER.size + zoom_headers_size
        self._contig_tree_offset = self._summary_offset + layout.SUMMARY.size
        file.write(bytes(self._contig_tree_offset))
        file.write(trees.contig_tree(contigs, self._contig_tree_offset))
        self._data_offset = file.tell()
        file.write(bytes(8))

    def add(self, steps: Steps) -> None:
        items = bedgraph_items(steps)
        for rows, contig, start, end in _cut_into_blocks(steps, _STEPS_PER_BLOCK):
            header = layout.SECTION_HEADER.pack(
                contig, start, end, layout.BEDGRAPH_SECTION, rows.stop - rows.start
            )
            content = header + items[rows].tobytes()
            self._blocks.append(self._write_block(content, contig, start, end))
        self._finest_zoom.append(zoom_steps(steps, self._reductions[0]))

    def finish(self) -> None:
        block_tree_offset = self._write_block_tree(self._blocks, _STEPS_PER_BLOCK)
        records = np.concatenate(self._finest_zoom)
        self._finest_zoom.clear()
        zoom_headers = []
        for reduction in self._reductions:
            records = zoom_out(records, reduction)
            zoom_headers.append(self._write_zoom_level(records, reduction))
        self._file.write(struct.pack("<I", layout.MAGIC))

        header = layout.Header(
            magic=layout.MAGIC,
            version=4,
            zoom_levels=len(zoom_headers),
            contig_tree_offset=self._contig_tree_offset,
            data_offset=self._data_offset,
            block_tree_offset=block_tree_offset,
            summary_offset=self._summary_offset,
            max_block_size=_MAX_BLOCK_SIZE,
        )
        self._file.seek(0)
        self._file.writelines([layout.HEADER.pack(*header), *zoom_headers, _summary(records)])
        self._file.seek(self._data_offset)
        self._file.write(struct.pack("<Q", len(self._blocks)))

    def _write_zoom_level(self, records: NDArray[np.void], reduction: int) -> bytes:
        data_offset = self._file.tell()
        self._file.write(struct.pack("<I", len(records)))
        stored = records.astype(layout.STORED_ZOOM_RECORD)
        blocks = [
            self._write_block(stored[rows].tobytes(), *place)
            for rows, *place in _cut_into_blocks(stored, _ZOOM_RECORDS_PER_BLOCK)
        ]
        tree_offset = self._write_block_tree(blocks, _ZOOM_RECORDS_PER_BLOCK)
        return layout.ZOOM_HEADER.pack(reduction, data_offset, tree_offset)

    def _write_block(self, content: bytes, contig: int, start: int, end: int) -> bytes:
        offset = self._file.tell()
        size = self._file.write(deflate.zlib_compress(content, _COMPRESSION_LEVEL))
        return trees.block_entry(contig, start, end, offset, size)

    def _write_block_tree(self, blocks: list[bytes], items_per_block: int) -> int:
        offset = self._file.tell()
        self._file.write(trees.block_tree(blocks, items_per_block, offset))
        return offset


def _zoom_reductions(contigs: Contigs) -> list[int]:
    """Choose the bases per record of each zoom level.

    The finest has about a million records, and the coarsest a few hundred for each contig.
    """
    reductions = [256]
    while reductions[0] << 20 < sum(contigs.lengths):
        reductions[0] *= 2
    longest = max(contigs.lengths, default=0)
    while reductions[-1] * 256 < longest and len(reductions) < _MAX_ZOOM_LEVELS:
        reductions.append(reductions[-1] * _ZOOM_FACTOR)
    return reductions


def _cut_into_blocks(rows: NDArray[np.void], size: int) -> Iterator[tuple[slice, int, int, int]]:
    """Yield the rows, contig, start and end of each block. No block spans two contigs."""
    contig, start, end = rows["contig"], rows["start"], rows["end"]
    changes = np.flatnonzero(contig[1:] != contig[:-1]) + 1
    for contig_first, contig_stop in pairwise([0, *changes.tolist(), len(rows)]):
        for first in range(contig_first, contig_stop, size):
            stop = min(first + size, contig_stop)
            yield slice(first, stop), int(contig[first]), int(start[first]), int(end[stop - 1])


def _summary(records: NDArray[np.void]) -> bytes:
    if not len(records):
        return bytes(layout.SUMMARY.size)
    return layout.SUMMARY.pack(
        records["bases"].sum(dtype=np.uint64),
        records["minimum"].min(),
        records["maximum"].max(),
        records["sum"].sum(),
        records["squares"].sum(),
    )
