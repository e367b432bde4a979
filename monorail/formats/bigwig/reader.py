"""Read a bigWig as a track, inflating only the blocks that are needed."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import IO

import deflate
import numpy as np
from numpy.typing import NDArray

from monorail.errors import DamagedData, InputError, blaming
from monorail.formats.bigwig import layout
from monorail.formats.bigwig._decode import decode_sections
from monorail.formats.intervals import Contigs, Intervals, genome_keys
from monorail.formats.locations import open_location, shown
from monorail.formats.steps import Steps
from monorail.system.parallel import ordered_map

MAGIC = layout.MAGIC.to_bytes(4, "little")

_MAX_SECTION_SIZE = layout.SECTION_HEADER.size + 12 * 0xFFFF
_MAX_KEY_SIZE = 1 << 12
_BYTES_PER_READ = 1 << 19
_BLOCKS_PER_READ = 128
_GAP_WORTH_READING = 1 << 15  # Reading a gap this small is cheaper than making another request.


def is_bigwig(start: bytes) -> bool:
    return start[:4] in (MAGIC, MAGIC[::-1])


@contextmanager
def open_bigwig(location: str, threads: int = 1) -> Iterator["BigWig"]:
    """Open a bigWig by its path or HTTP URL."""
    with open_location(location) as file:
        yield BigWig(file, shown(location), threads)


class BigWig:
    """A Track that is read from a bigWig.

    Damage raises InputError, on opening or when the damaged block is reached.
    """

    def __init__(self, file: IO[bytes], name: str, threads: int = 1) -> None:
        self._file, self._name, self._threads = file, name, threads
        if not file.seekable():
            raise InputError.at(name, "a bigWig cannot be read from a pipe", "Give its path")
        file.seek(0)
        if (magic := file.read(4)) != MAGIC:
            problem = "is a big-endian bigWig" if magic == MAGIC[::-1] else "is not a bigWig"
            raise InputError.at(name, problem, "Give a bigWig made on an x86 or ARM machine")
        self._size = file.seek(0, io.SEEK_END)
        with blaming(name):
            self._header = layout.Header(*layout.HEADER.unpack(self._read(0, layout.HEADER.size)))
            self.contigs = self._read_contigs()
            self._blocks = self._read_blocks()
            if self._read(self._size - 4, 4) != MAGIC:
                raise DamagedData("it does not end as a bigWig does")

    @cached_property
    def contigs_with_data(self) -> NDArray[np.integer]:
        return np.unique(self._blocks["start_contig"])

    def steps(self, near: Intervals | None = None) -> Iterator[Steps]:
        blocks = self._blocks if near is None else self._blocks[self._are_near(near)]
        reached = (0, 0)
        with blaming(self._name):
            for steps in filter(len, ordered_map(self._decode, self._fetch(blocks), self._threads)):
                if (steps[0]["contig"], steps[0]["start"]) < reached:
                    raise DamagedData("its intervals overlap")
                reached = steps[-1]["contig"], steps[-1]["end"]
                yield steps

    def _are_near(self, regions: Intervals) -> NDArray[np.bool_]:
        # The index has no checksum. So each block is assumed to extend to its neighbours, and one
        # with damaged bounds is still read and its damage detected.
        starts, ends = _keys(self._blocks)
        ends = np.maximum.accumulate(ends)
        reach_from = np.minimum(starts, np.append(0, ends[:-1]))
        reach_to = np.maximum(ends, np.append(starts[1:], np.iinfo(np.int64).max))
        regions = regions.take((regions.contig >= 0) & (regions.lengths > 0))
        first = reach_to.searchsorted(genome_keys(regions.contig, regions.start), "right")
        stop = reach_from.searchsorted(genome_keys(regions.contig, regions.end), "left")
        size = len(self._blocks) + 1
        depth = np.cumsum(np.bincount(first, minlength=size) - np.bincount(stop, minlength=size))
        return depth[:-1] > 0

    def _fetch(self, blocks: NDArray[np.void]) -> Iterator[tuple[NDArray[np.void], bytes]]:
        """Yield groups of neighbouring blocks, each with the bytes of the file that hold them."""
        if not len(blocks):
            return
        starts = blocks["offset"].astype(np.int64)
        ends = starts + blocks["size"].astype(np.int64)
        gaps = starts[1:] - ends[:-1]
        is_cut = (gaps < 0) | (gaps > _GAP_WORTH_READING) | (np.diff(starts // _BYTES_PER_READ) > 0)
        is_cut[_BLOCKS_PER_READ::_BLOCKS_PER_READ] = True
        for first, stop in pairwise([0, *np.flatnonzero(is_cut) + 1, len(blocks)]):
            start = int(starts[first])
            yield blocks[first:stop], self._read(start, int(ends[stop - 1]) - start)

    def _decode(self, group: tuple[NDArray[np.void], bytes]) -> Steps:
        blocks, data = group
        places = zip(
            (blocks["offset"] - blocks["offset"][0]).tolist(), blocks["size"].tolist(), strict=True
        )
        sections = [self._inflate(data[offset : offset + size]) for offset, size in places]
        bounds = np.column_stack([blocks["start_contig"], blocks["start"], blocks["end"]])
        return decode_sections(sections, bounds)

    def _inflate(self, block: bytes) -> bytes:
        if not self._header.max_block_size:
            return block
        room = min(self._header.max_block_size, _MAX_SECTION_SIZE)
        try:
            section: bytes = deflate.zlib_decompress(block, room)
        except (deflate.DeflateError, ValueError):
            raise DamagedData("a block fails its checksum") from None
        return section

    def _read_contigs(self) -> Contigs:
        offset, header = self._header.contig_tree_offset, layout.CONTIG_TREE_HEADER
        magic, _, key_size, value_size, count = header.unpack(self._read(offset, header.size))
        if magic != layout.CONTIG_TREE_MAGIC or value_size != 8 or not 0 < key_size < _MAX_KEY_SIZE:
            raise DamagedData("its list of contigs has no valid header")
        leaf = np.dtype([("name", f"S{key_size}"), ("number", "<u4"), ("length", "<u4")])
        branch = np.dtype([("name", f"S{key_size}"), ("offset", "<u8")])
        items = self._read_leaves(offset + header.size, leaf, branch)
        items = items[np.argsort(items["number"])]
        names = tuple(name.decode(errors="replace") for name in items["name"].tolist())
        if len(set(names)) != count or not np.array_equal(items["number"], np.arange(len(items))):
            raise DamagedData("its list of contigs is inconsistent")
        return Contigs(names, tuple(items["length"].tolist()))

    def _read_blocks(self) -> NDArray[np.void]:
        offset, header = self._header.block_tree_offset, layout.BLOCK_TREE_HEADER
        if not offset and not any(self._read(self._header.data_offset, 8)):
            return np.empty(0, layout.LEAF_ITEM)  # libBigWig writes no index if there are no data.
        magic, _, count, *_ = header.unpack(self._read(offset, header.size))
        if magic != layout.BLOCK_TREE_MAGIC:
            raise DamagedData("its index has no valid header")
        blocks = self._read_leaves(offset + header.size, layout.LEAF_ITEM, layout.BRANCH_ITEM)
        starts, ends = _keys(blocks)
        order = np.argsort(blocks["start_contig"], kind="stable")
        if (
            len(blocks) != count
            or (blocks["start_contig"] != blocks["end_contig"]).any()
            or (blocks["start_contig"] >= len(self.contigs)).any()
            or (blocks["size"] > 2 * _MAX_SECTION_SIZE).any()
            or (blocks["offset"] > self._size).any()
            or (ends < starts).any()
            # Bounds may overlap, because libBigWig gives an empty block those of the one before.
            or (np.diff(starts[order]) < 0).any()
        ):
            raise DamagedData("its index is inconsistent")
        return blocks[order]

    def _read_leaves(
        self, root: int, leaf: np.dtype[np.void], branch: np.dtype[np.void]
    ) -> NDArray[np.void]:
        leaves, unread, bytes_left = [np.empty(0, leaf)], [root], self._size
        while unread:
            offset = unread.pop()
            is_leaf, count = layout.NODE_HEADER.unpack(self._read(offset, layout.NODE_HEADER.size))
            item = leaf if is_leaf else branch
            bytes_left -= layout.NODE_HEADER.size + count * item.itemsize
            if bytes_left < 0:
                raise DamagedData("one of its indexes goes round in circles")
            content = self._read(offset + layout.NODE_HEADER.size, count * item.itemsize)
            if is_leaf:
                leaves.append(np.frombuffer(content, item))
            else:
                unread += np.frombuffer(content, item)["offset"][::-1].tolist()
        return np.concatenate(leaves)

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size <= self._size:
            self._file.seek(offset)
            if len(content := self._file.read(size)) == size:
                return content
        raise DamagedData("it refers to a place past its end")


def _keys(blocks: NDArray[np.void]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    contig = blocks["start_contig"]
    return genome_keys(contig, blocks["start"]), genome_keys(contig, blocks["end"])
