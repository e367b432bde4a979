"""Where records start and end, and how many bases they hold."""

from libc.stdint cimport int64_t, uint32_t

from monorail.formats._bam cimport DELETION, SKIP, SOFT_CLIP, Record, is_aligned, load32
from monorail.formats._buffer cimport append, append_integer, append_letter
from monorail.formats._emitters cimport Emitter
from monorail.formats._scan cimport Tally

cpdef enum:
    START, END


cdef class Totals(Tally):
    cdef readonly int64_t records, sequence_bases, aligned_bases, clipped_bases

    cdef int add_record(self, const Record* record) except -1 nogil:
        cdef uint32_t i, operation
        self.records += 1
        self.sequence_bases += record.bases
        for i in range(record.operations):
            operation = load32(record.cigar + 4 * <size_t>i)
            if is_aligned(operation & 15):
                self.aligned_bases += operation >> 4
            elif operation & 15 == SOFT_CLIP:
                self.clipped_bases += operation >> 4
        return 0


cdef class EndLines(Emitter):
    """Emits each record's name and last base, for `--ends`."""

    cdef int add_record(self, const Record* record) except -1 nogil:
        append(&self.out, record.name, record.name_length)
        append_letter(&self.out, c'\t')
        return append_integer(&self.out, end_of(record), c'\n')


cdef class EndKeys(Emitter):
    """Emits each record's first and last base, 0-based, as keys for `PlaceCounts`."""

    cdef const int64_t[::1] offsets, lengths
    cdef int label_bits, min_mapq

    def __init__(self, places, min_mapq):
        self.offsets, self.lengths = places.offsets, places.lengths
        self.label_bits, self.min_mapq = places.label_bits, min_mapq

    cdef int add_record(self, const Record* record) except -1 nogil:
        cdef int64_t offset = self.offsets[record.contig], length = self.lengths[record.contig]
        cdef int64_t keys[2]
        if record.mapq < self.min_mapq or record.start >= length:
            return 0
        keys[0] = offset + record.start << self.label_bits | START
        keys[1] = offset + min(end_of(record), length) - 1 << self.label_bits | END
        return append(&self.out, keys, sizeof(keys))


cdef int64_t end_of(const Record* record) noexcept nogil:
    """Return a record's end. As in htslib, a record with no aligned bases has length 1."""
    cdef int64_t span = 0
    cdef uint32_t i, operation
    for i in range(record.operations):
        operation = load32(record.cigar + 4 * <size_t>i)
        if is_aligned(operation & 15) or operation & 15 == DELETION or operation & 15 == SKIP:
            span += operation >> 4
    return record.start + max(span, 1)
