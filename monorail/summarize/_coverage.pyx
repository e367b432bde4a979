"""Per-base coverage from alignments in any order, at a cost that follows the reads.

The genome is cut into tiles. A tile lists the blocks that fall in it, at four bytes each, until
an array of depth changes would be smaller, and is that array from then on. So memory is bounded
both by the reads and by the stretch of genome that they cover deeply.

Each block belongs to one of four layers: unique or not, by strand. A track is a sum of layers.
"""

import numpy as np

from monorail.formats.steps import STEP

cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc

from monorail.formats._bam cimport PROPER_PAIR
from monorail.formats._steps cimport Step
from monorail.formats._scan cimport Alignment, Tally, is_on_minus_strand

cdef extern from *:
    int lowest_set_bit "__builtin_ctzll" (uint64_t) noexcept nogil

cdef enum:
    TILE_BITS = 12
    TILE = 4096
    WORDS = 64  # of 64 bits, for one bit per base of a tile
    LAYERS = 4
    UNIQUE_LAYER = 1
    MINUS_LAYER = 2
    DENSE = 16384  # LAYERS * TILE: the entries of a dense tile, and the capacity that marks one

# Each track is a set of layers. FORWARD and REVERSE refer to the strand of a fragment's first read.
ALL = 0b1111
UNIQUE = 0b1010
FORWARD = 0b0011
REVERSE = 0b1100

cdef struct Tile:
    # Sparse: `count` blocks, each layer << 26 | end << 13 | start. Dense: changes[layer][TILE].
    int32_t* entries
    uint32_t count
    uint32_t capacity


@cython.final
cdef class Coverage(Tally):
    cdef Tile* tiles
    cdef int64_t tile_count
    cdef const int64_t[::1] lengths
    cdef const int64_t[::1] first_tile
    cdef unsigned char[::1] has_reads
    cdef int min_unique_mapq
    cdef bint double_count

    def __init__(self, contig_lengths, int min_unique_mapq, bint double_count=False):
        lengths = np.array(contig_lengths, np.int64)
        self.lengths = lengths
        self.first_tile = np.cumulative_sum((lengths + TILE - 1) // TILE, include_initial=True)
        self.has_reads = np.zeros(len(lengths), np.uint8)
        self.min_unique_mapq = min_unique_mapq
        self.double_count = double_count
        self.tiles = <Tile*>calloc(self.first_tile[len(lengths)] + 1, sizeof(Tile))
        if self.tiles == NULL:
            raise MemoryError()
        self.tile_count = self.first_tile[len(lengths)]

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.tile_count):
            free(self.tiles[i].entries)
        free(self.tiles)

    cdef int add_fragment(self, const Alignment* first, const Alignment* second) except -1 nogil:
        if second == NULL:
            return self.add_read(first, NULL)
        # Mates that overlap cover those bases once, and uniquely if either of them does.
        if second.mapq > first.mapq:
            first, second = second, first
        cdef bint may_overlap = (
            not self.double_count
            and first.flag & second.flag & PROPER_PAIR
            and first.contig == second.contig
        )
        self.add_read(first, NULL)
        return self.add_read(second, first if may_overlap else NULL)

    cdef int add_read(self, const Alignment* read, const Alignment* counted) except -1 nogil:
        """Add the bases of `read` that `counted` does not cover."""
        cdef int layer = (
            UNIQUE_LAYER * (read.mapq >= self.min_unique_mapq)
            + MINUS_LAYER * is_on_minus_strand(read)
        )
        cdef Tile* tiles = self.tiles + self.first_tile[read.contig]
        cdef uint32_t i, other = 0, others = counted.block_count if counted != NULL else 0
        cdef int32_t start, end
        self.has_reads[read.contig] = True
        for i in range(read.block_count):
            start, end = read.blocks[i].start, read.blocks[i].end
            while other < others and counted.blocks[other].start < end:
                add_block(tiles, start, counted.blocks[other].start, layer)
                start = max(start, counted.blocks[other].end)
                if start > end:
                    break
                other += 1
            add_block(tiles, start, end, layer)
        return 0

    @property
    def contigs_with_reads(self):
        return np.flatnonzero(self.has_reads)

    def steps(self, int track, first=(0, 0), last=None, Py_ssize_t chunk_size=1 << 16):
        """Yield the track's depth over each contig that has reads, zeros included.

        `first` and `last` are places, as (contig, position), outside which steps may be left out.
        """
        cdef Cursor cursor = Cursor(self, track, *first, *(last or (len(self.lengths), 0)))
        while not cursor.is_done():
            chunk = np.empty(chunk_size + TILE + 2, STEP)
            if count := cursor.fill(chunk, chunk_size):
                yield chunk[:count]


cdef inline int add_block(Tile* tiles, int64_t start, int64_t end, int layer) except -1 nogil:
    cdef Tile* tile
    cdef int64_t base
    cdef int32_t entry
    while start < end:
        tile = tiles + (start >> TILE_BITS)
        base = start & -TILE
        entry = layer << 26 | min(end - base, <int64_t>TILE) << 13 | (start - base)
        if tile.count == tile.capacity:
            grow(tile)
        if tile.capacity == DENSE:
            add_to_dense(tile.entries, entry)
        else:
            tile.entries[tile.count] = entry
            tile.count += 1
        start = base + TILE
    return 0


cdef inline void add_to_dense(int32_t* changes, int32_t entry) noexcept nogil:
    cdef int32_t end = entry >> 13 & 0x1FFF
    changes += (entry >> 26) * TILE
    changes[entry & 0x1FFF] += 1
    if end < TILE:
        changes[end] -= 1


cdef int grow(Tile* tile) except -1 nogil:
    cdef uint32_t i, capacity = tile.capacity + tile.capacity // 2 + 6
    cdef int32_t* entries
    if capacity < DENSE:
        entries = <int32_t*>realloc(tile.entries, capacity * sizeof(int32_t))
    else:
        capacity = DENSE
        entries = <int32_t*>calloc(DENSE, sizeof(int32_t))
    if entries == NULL:
        raise MemoryError()
    if capacity == DENSE:
        for i in range(tile.count):
            add_to_dense(entries, tile.entries[i])
        free(tile.entries)
        tile.count = 0
    tile.entries, tile.capacity = entries, capacity
    return 0


@cython.final
cdef class Cursor:
    """Walks one track. It only reads the coverage, so tracks can be walked in parallel."""

    cdef Coverage coverage
    cdef int track
    cdef int32_t contig, last_contig
    cdef int64_t tile, last_position
    # The step that is still open.
    cdef uint32_t start
    cdef int64_t depth
    # One tile's changes of depth, with a bit for each place that may have one. Zero between tiles.
    cdef int32_t changes[TILE + 1]
    cdef uint64_t marks[WORDS + 1]
    cdef Step* out

    def __init__(self, Coverage coverage, track, contig, position, last_contig, last_position):
        self.coverage = coverage
        self.track = track
        self.contig, self.tile = contig, position >> TILE_BITS
        self.start = self.tile << TILE_BITS
        self.last_contig, self.last_position = last_contig, last_position

    cdef inline bint is_done(self) noexcept nogil:
        return self.contig > self.last_contig or self.contig >= self.coverage.lengths.shape[0]

    cdef Py_ssize_t fill(self, Step[::1] chunk, Py_ssize_t enough) noexcept:
        cdef Tile* tile
        cdef int64_t position, length
        self.out = &chunk[0]
        with nogil:
            while not self.is_done() and self.out - &chunk[0] < enough:
                position, length = self.tile << TILE_BITS, self.coverage.lengths[self.contig]
                if (
                    position >= length
                    or not self.coverage.has_reads[self.contig]
                    or (self.contig == self.last_contig and position >= self.last_position)
                ):
                    self.close_step(min(position, length))
                    self.contig += 1
                    self.tile = self.start = self.depth = 0
                    continue
                tile = self.coverage.tiles + self.coverage.first_tile[self.contig] + self.tile
                if tile.capacity or self.depth:
                    self.gather(tile)
                    self.sweep(position)
                self.tile += 1
        return self.out - &chunk[0]

    cdef inline void gather(self, const Tile* tile) noexcept nogil:
        cdef Py_ssize_t i
        cdef int32_t entry, wanted, start, end
        cdef int layer
        self.marks[0] = 1  # A tile counts from zero, wherever the one before it ended.
        if tile.capacity == DENSE:
            for layer in range(LAYERS):
                if self.track >> layer & 1:
                    for i in range(TILE):
                        self.changes[i] += tile.entries[layer * TILE + i]
            for i in range(WORDS):
                self.marks[i] = <uint64_t>-1
        for i in range(tile.count):
            entry = tile.entries[i]
            wanted = self.track >> (entry >> 26) & 1
            start, end = entry & 0x1FFF, entry >> 13 & 0x1FFF
            self.changes[start] += wanted
            self.changes[end] -= wanted
            self.marks[start >> 6] |= <uint64_t>wanted << (start & 63)
            self.marks[end >> 6] |= <uint64_t>wanted << (end & 63)
        self.changes[TILE] = 0

    cdef inline void sweep(self, int64_t base) noexcept nogil:
        cdef int64_t depth = 0
        cdef uint64_t word
        cdef int i, offset
        for i in range(WORDS):
            word, self.marks[i] = self.marks[i], 0
            while word:
                offset = i << 6 | lowest_set_bit(word)
                word &= word - 1
                depth += self.changes[offset]
                self.changes[offset] = 0
                if depth != self.depth:
                    self.close_step(base + offset)
                    self.depth = depth

    cdef inline void close_step(self, uint32_t end) noexcept nogil:
        if end > self.start:
            self.out.contig = self.contig
            self.out.start = self.start
            self.out.end = end
            self.out.value = self.depth
            self.out += 1
            self.start = end
