"""A tally of junction crossings and mapped fragments, for aligners that do not report them."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from monorail.formats._bam cimport (
    DELETION,
    SECONDARY,
    SKIP,
    SUPPLEMENTARY,
    Record,
    is_aligned,
    load32,
)
from monorail.formats._buffer cimport extend
from monorail.formats._emitters cimport PairEmitter
from monorail.formats._scan cimport Alignment, hash_name


cdef class Splices(PairEmitter):
    """Emits each junction of each alignment, once for a pair. It needs secondary records too."""

    cdef int min_unique_mapq
    cdef readonly int64_t pairs, unique_fragments, multimapped_fragments, unique_bases

    def __init__(self, min_unique_mapq):
        self.min_unique_mapq = min_unique_mapq

    cdef int add_fragment(self, const Alignment* first, const Alignment* second) except -1 nogil:
        if first.flag & SUPPLEMENTARY:
            return 0
        cdef int mapq = first.mapq if second == NULL else max(first.mapq, second.mapq)
        cdef bint is_unique = not (
            first.is_multimapper or first.flag & SECONDARY or mapq < self.min_unique_mapq
        )
        cdef uint64_t name = 0
        if not is_unique:
            name = hash_name(first.record.name, first.record.name_length) | 1
        cdef size_t own = self.out.size
        cdef int64_t bases = self.add_read(first, name, own, own)
        if second != NULL:
            bases += self.add_read(second, name, own, self.out.size)
        if not first.flag & SECONDARY:
            self.pairs += second != NULL
            self.unique_fragments += is_unique
            self.multimapped_fragments += not is_unique
            self.unique_bases += bases * is_unique
        return 0

    cdef int64_t add_read(
        self, const Alignment* read, uint64_t name, size_t mates, size_t mates_end
    ) except -1 nogil:
        """Emit the read's crossings, and return its number of aligned bases.

        The mate's crossings lie between the offsets `mates` and `mates_end`, and are not repeated.
        """
        cdef const Record* record = read.record
        cdef int64_t position = read.start, length, bases = 0, stretch = 0
        cdef uint32_t i, operation
        cdef Crossing crossing
        cdef bint is_open = False  # whether a crossing still lacks its right-hand overhang
        for i in range(record.operations + 1):
            operation = load32(record.cigar + 4 * <size_t>i) if i < record.operations else DELETION
            length, operation = operation >> 4, operation & 15
            if is_aligned(operation):
                stretch, bases, position = stretch + length, bases + length, position + length
                continue
            if is_open:
                crossing.overhang = min(crossing.overhang, stretch)
                self.emit(&crossing, mates, mates_end)
            is_open = operation == SKIP and length > 1 and position + length < read.end
            if is_open:
                crossing = Crossing(read.contig, position, position + length, stretch, name, 1)
            position += length * (operation == SKIP or operation == DELETION)
            stretch = 0
        return bases

    cdef int emit(self, const Crossing* crossing, size_t mates, size_t mates_end) except -1 nogil:
        cdef Crossing* known
        while mates < mates_end:
            known = <Crossing*>(self.out.data + mates)
            if known.start == crossing.start and known.end == crossing.end:
                if known.contig == crossing.contig:
                    known.overhang = max(known.overhang, crossing.overhang)
                    return 0
            mates += sizeof(Crossing)
        (<Crossing*>extend(&self.out, sizeof(Crossing)))[0] = crossing[0]
        return 0
