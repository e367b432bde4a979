"""Recomputes STAR's counters from collapsed records, weighting each record by its copies."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from monorail.aligners._splices cimport Crossing
from monorail.formats._bam cimport (
    DELETION,
    FIRST_READ,
    INSERTION,
    MATE_UNMAPPED,
    PAIRED,
    SECONDARY,
    SKIP,
    UNMAPPED,
    Record,
    damaged,
    find_tag,
    is_aligned,
    load32,
    parse,
    whole_number,
)
from monorail.formats._buffer cimport extend
from monorail.formats._emitters cimport Emitter
from monorail.formats._scan cimport copies_of

TOTALS = (
    *("unique", "multi", "mapped_bases", "mismatches"),
    *("insertions", "inserted_bases", "deletions", "deleted_bases"),
    *("other", "too_short", "too_many_mismatches", "too_many_loci"),  # by STAR's uT tag
    *("non_canonical", "gt_ag", "gc_ag", "at_ac", "indexed"),  # by its jM tag
)

cdef enum:
    UNIQUE, MULTI, MAPPED_BASES, MISMATCHES
    INSERTIONS, INSERTED_BASES, DELETIONS, DELETED_BASES
    UNMAPPED_READS
    SPLICES = 12
    INDEXED_SPLICES = 16
    MAX_INTRONS = 64  # in a record; STAR allows 19


cdef class CopyCounter(Emitter):
    cdef int64_t[:, ::1] view
    cdef readonly object totals
    cdef int64_t copies
    # The crossings of the last spliced record. Its mate comes next and must not count them again.
    cdef Crossing known[MAX_INTRONS]
    cdef int known_count
    cdef uint64_t known_read

    def __init__(self):
        self.view = self.totals = np.zeros((2, len(TOTALS)), np.int64)

    def add(self, const uint8_t[::1] records):
        cdef const uint8_t* at = &records[0]
        cdef const uint8_t* limit = at + records.shape[0]
        cdef Record record
        with nogil:
            while at < limit:
                parse(at, limit, &record)
                self.copies = copies_of(&record)
                if record.flag & UNMAPPED:
                    self.add_unmapped(&record)
                else:
                    self.add_mapped(&record)
                at = record.limit

    cdef inline void count(self, int total, int64_t amount) noexcept nogil:
        self.view[0, total] += amount
        self.view[1, total] += amount * self.copies

    cdef int add_unmapped(self, const Record* record) except -1 nogil:
        cdef const uint8_t* reason
        if record.flag & PAIRED and ~record.flag & (FIRST_READ | MATE_UNMAPPED):
            return 0
        find_tag(record, b"uT", &reason)
        if reason == NULL or not c'0' <= reason[1] <= c'3':
            damaged("an unmapped read has no reason")
        self.count(UNMAPPED_READS + reason[1] - c'0', 1)
        return 0

    cdef int add_mapped(self, const Record* record) except -1 nogil:
        cdef const uint8_t* tag
        find_tag(record, b"NH", &tag)
        cdef bint is_unique = whole_number(tag, 1) == 1
        cdef bint has_mate = record.flag & (PAIRED | MATE_UNMAPPED) == PAIRED
        if not record.flag & SECONDARY and (record.flag & FIRST_READ or not has_mate):
            self.count(UNIQUE if is_unique else MULTI, 1)
            find_tag(record, b"nM", &tag)
            self.count(MISMATCHES, is_unique * whole_number(tag, 0))
        if is_unique:
            self.add_operations(record)
        if self.copies > 1:
            self.add_crossings(record, is_unique)
        return 0

    cdef int add_operations(self, const Record* record) except -1 nogil:
        cdef const uint8_t* motifs = NULL
        cdef uint32_t i, operation, length, introns = 0
        for i in range(record.operations):
            operation = load32(record.cigar + 4 * <size_t>i)
            length, operation = operation >> 4, operation & 15
            if is_aligned(operation):
                self.count(MAPPED_BASES, length)
            elif operation == INSERTION or operation == DELETION:
                self.count(INSERTIONS if operation == INSERTION else DELETIONS, 1)
                self.count(INSERTED_BASES if operation == INSERTION else DELETED_BASES, length)
            introns += operation == SKIP
        if introns:
            find_tag(record, b"jM", &motifs)
            if motifs == NULL or motifs[0] != c'B' or load32(motifs + 2) != introns:
                damaged("a spliced read lacks its introns' motifs")
        for i in range(introns):
            # 20 is added for a junction that the index has.
            self.count(SPLICES + min((motifs[6 + i] % 20 + 1) // 2, 3), 1)
            self.count(INDEXED_SPLICES, motifs[6 + i] >= 20)
        return 0

    cdef int add_crossings(self, const Record* record, bint is_unique) except -1 nogil:
        cdef uint64_t read = number_of(record)
        cdef int64_t position = record.start, length
        cdef uint32_t i, operation
        if read != self.known_read or not is_unique:
            self.known_read, self.known_count = read, 0
        for i in range(record.operations):
            operation = load32(record.cigar + 4 * <size_t>i)
            length, operation = operation >> 4, operation & 15
            if operation == SKIP:
                self.emit(
                    Crossing(
                        record.contig, position, position + length, 0,
                        0 if is_unique else read, self.copies - 1,
                    )
                )
            position += length * (is_aligned(operation) or operation in (SKIP, DELETION))
        return 0

    cdef int emit(self, Crossing crossing) except -1 nogil:
        cdef int i
        for i in range(self.known_count):
            if self.known[i].start == crossing.start and self.known[i].end == crossing.end:
                return 0
        if self.known_count == MAX_INTRONS:
            damaged("a read has too many introns")
        self.known[self.known_count] = crossing
        self.known_count += 1
        (<Crossing*>extend(&self.out, sizeof(Crossing)))[0] = crossing
        return 0


cdef uint64_t number_of(const Record* record) noexcept nogil:
    """Return a number that is unique to the read: the offset in its name, plus one."""
    cdef uint64_t number = 0
    cdef int i
    for i in range(record.name_length):
        number = 0 if record.name[i] == c':' else 10 * number + record.name[i] - c'0'
    return number + 1
