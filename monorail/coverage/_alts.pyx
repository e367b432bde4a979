"""The lines of `--alts`: each mismatch, indel and soft clip of each record."""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport free

from monorail.errors import InputError

from monorail.formats._bam cimport DELETION, PROPER_PAIR, SKIP, Record, is_aligned, load32
from monorail.formats._buffer cimport Buffer, append, append_integer, append_letter
from monorail.summarize._differences cimport (
    Difference,
    append_bases,
    base_at,
    find_differences,
    require_bases,
)
from monorail.formats._emitters cimport PairEmitter

cdef enum:
    NO_QUALITY = 255
    HIGHEST_QUALITY = 93

# A walk along a CIGAR. The last operation that was taken ends at `end`.
cdef struct Walk:
    const Record* record
    uint32_t taken
    int64_t end
    bint is_aligned


cdef class AltLines(PairEmitter):
    cdef bint include_softclip, only_polya, include_n, print_qual, require_mdz
    cdef int64_t tail_length, tail_percent
    cdef int min_named_mapq
    cdef Buffer differences

    def __init__(self, options, min_named_mapq=None):
        """Set the options.

        If both mates of a proper pair reach `min_named_mapq`, the differences where they overlap
        get the read's name.
        """
        self.min_named_mapq = -1 if min_named_mapq is None else min_named_mapq
        self.needs_whole_records = self.min_named_mapq >= 0
        self.include_softclip, self.only_polya = options.include_softclip, options.only_polya
        self.include_n, self.print_qual = options.include_n, options.print_qual
        self.require_mdz = options.require_mdz
        self.tail_length, self.tail_percent = (1, 1) if options.test_polya else (3, 80)

    def __dealloc__(self):
        free(self.differences.data)

    cdef inline bint may_be_named(self, const Record* record) noexcept nogil:
        return 0 <= self.min_named_mapq <= record.mapq and record.flag & PROPER_PAIR

    cdef int add_record(self, const Record* record) except -1 nogil:
        return 0 if self.may_be_named(record) else self.write_read(record, NULL)

    cdef int add_pair(self, const Record* first, const Record* second) except -1 nogil:
        if second != NULL and not self.may_be_named(second):
            second = NULL
        if not self.may_be_named(first):
            return self.write_read(second, NULL) if second != NULL else 0
        cdef bint may_overlap = second != NULL and first.contig == second.contig
        self.write_read(first, second if may_overlap else NULL)
        if second != NULL:
            self.write_read(second, first if may_overlap else NULL)
        return 0

    cdef int write_read(self, const Record* record, const Record* mate) except -1 nogil:
        cdef Walk own = Walk(record, 0, record.start, False)
        cdef Walk other = Walk(mate, 0, mate.start if mate != NULL else 0, False)
        cdef bint is_shared
        cdef const Difference* each
        cdef size_t i
        if not find_differences(record, &self.differences) and self.require_mdz:
            refuse_missing_md(record)
        for i in range(self.differences.size // sizeof(Difference)):
            each = <Difference*>self.differences.data + i
            is_shared = (
                mate != NULL and covers(&own, each.position) and covers(&other, each.position)
            )
            if each.kind == c'X':
                self.write_mismatch(record, each, is_shared)
            elif each.kind == c'D':
                self.start_line(record, each)
                append_integer(&self.out, each.length, c',')
                append(&self.out, b",\n", 2)
            elif each.kind == c'I' or (self.include_softclip and not self.only_polya):
                self.write_bases(record, each, is_shared and each.kind == c'I')
                append_letter(&self.out, c'\n')
            elif self.include_softclip:
                self.write_tail(record, each)
        return 0

    cdef int start_line(self, const Record* record, const Difference* each) except -1 nogil:
        append_integer(&self.out, record.contig, c',')
        append_integer(&self.out, each.position, c',')
        append_letter(&self.out, each.kind)
        return append_letter(&self.out, c',')

    cdef int write_bases(
        self, const Record* record, const Difference* each, bint with_name
    ) except -1 nogil:
        self.start_line(record, each)
        append_bases(&self.out, record, each)
        append_letter(&self.out, c',')
        if with_name:
            append(&self.out, record.name, record.name_length)
        return append_letter(&self.out, c',')

    cdef int write_mismatch(
        self, const Record* record, const Difference* run, bint with_name
    ) except -1 nogil:
        cdef int64_t offset
        cdef uint8_t quality
        require_bases(record)
        if not self.include_n and run.length == 1 and base_at(record, run.offset) == c'N':
            return 0
        self.write_bases(record, run, with_name)
        if self.print_qual and record.qualities[0] != NO_QUALITY:
            for offset in range(run.offset, run.offset + run.length):
                quality = min(record.qualities[offset], <uint8_t>HIGHEST_QUALITY)
                append_letter(&self.out, 33 + quality)
        return append_letter(&self.out, c'\n')

    cdef int write_tail(self, const Record* record, const Difference* clip) except -1 nogil:
        cdef int64_t offset, count
        cdef char base
        if clip.length < self.tail_length:
            return 0
        require_bases(record)
        for base in b"AT":
            count = 0
            for offset in range(clip.offset, clip.offset + clip.length):
                count += base_at(record, offset) == base
            if 100 * count >= self.tail_percent * clip.length:
                self.start_line(record, clip)
                append_integer(&self.out, clip.length, c',')
                append(&self.out, b",+," if clip.offset else b",-,", 3)
                append_letter(&self.out, base)
                append_letter(&self.out, c',')
                return append_integer(&self.out, count, c'\n')
        return 0


cdef bint covers(Walk* walk, int64_t position) noexcept nogil:
    """Tell whether the record has a base at `position`, which must not decrease between calls."""
    cdef uint32_t operation
    while walk.end <= position and walk.taken < walk.record.operations:
        operation = load32(walk.record.cigar + 4 * <size_t>walk.taken)
        walk.taken += 1
        walk.is_aligned = is_aligned(operation & 15)
        if walk.is_aligned or operation & 15 == DELETION or operation & 15 == SKIP:
            walk.end += operation >> 4
    return walk.is_aligned and walk.record.start <= position < walk.end


cdef int refuse_missing_md(const Record* record) except -1 with gil:
    name = (<const char*>record.name)[:record.name_length].decode("ascii", "replace")
    raise InputError(
        f"Read {name!r} has no MD tag, so its mismatches are unknown. "
        "Add the tags with `samtools calmd`."
    )
