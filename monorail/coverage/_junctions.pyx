"""Emit the introns that records skip, as Megadepth's two kinds of lines or as rows to count."""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport free

from monorail.formats._bam cimport (
    DELETION,
    DIFFERENT,
    REVERSE,
    SECOND_READ,
    SKIP,
    Record,
    damaged,
    find_tag,
    is_aligned,
    load32,
)
from monorail.formats._buffer cimport Buffer, append, append_integer, append_letter, extend
from monorail.formats._emitters cimport Emitter, Names, PairEmitter

cdef struct Intron:
    int64_t start
    int64_t end


cdef class JunctionLines(Emitter):
    """Emits a line for each junction of each record, for `--all-junctions`."""

    cdef Names contigs
    cdef int min_unique_mapq
    cdef Buffer introns, cigar

    def __init__(self, contig_names, min_unique_mapq):
        self.contigs, self.min_unique_mapq = Names(contig_names), min_unique_mapq

    def __dealloc__(self):
        free(self.introns.data)
        free(self.cigar.data)

    cdef int add_record(self, const Record* record) except -1 nogil:
        cdef int64_t i, count = find_introns(record, &self.introns)
        cdef const Intron* introns = <Intron*>self.introns.data
        if count == 0:
            return 0
        cdef char strand = strand_of(record)
        self.cigar.size = 0
        append_cigar(&self.cigar, record)
        for i in range(count):
            append(&self.out, record.name, record.name_length)
            append_letter(&self.out, c'\t')
            self.contigs.write(&self.out, record.contig)
            append_integer(&self.out, introns[i].start + 1, c'\t')
            append_integer(&self.out, introns[i].end, c'\t')
            append_letter(&self.out, strand)
            append_letter(&self.out, c'\t')
            append(&self.out, self.cigar.data, self.cigar.size)
            append_integer(&self.out, record.mapq >= self.min_unique_mapq, c'\n')
        return 0


cdef class SplicedPairs(PairEmitter):
    cdef int min_unique_mapq
    cdef Buffer first_introns, second_introns

    def __dealloc__(self):
        free(self.first_introns.data)
        free(self.second_introns.data)


cdef class FragmentLines(SplicedPairs):
    """Emits a line for each fragment that has two or more junctions, for `--junctions`."""

    cdef Names contigs

    def __init__(self, contig_names, min_unique_mapq):
        self.contigs, self.min_unique_mapq = Names(contig_names), min_unique_mapq

    cdef int add_pair(self, const Record* first, const Record* second) except -1 nogil:
        if second != NULL and comes_before(second, first):
            first, second = second, first
        cdef int64_t in_first = find_introns(first, &self.first_introns)
        cdef int64_t in_second = find_introns(second, &self.second_introns)
        if in_first + in_second < 2:
            return 0
        if in_first:
            self.write(first, &self.first_introns, c'\t' if in_second else c'\n')
        if in_second:
            self.write(second, &self.second_introns, c'\n')
        return 0

    cdef int write(self, const Record* record, const Buffer* found, char after) except -1 nogil:
        cdef const Intron* introns = <Intron*>found.data
        cdef size_t i, count = found.size // sizeof(Intron)
        self.contigs.write(&self.out, record.contig)
        append_integer(&self.out, <int64_t>record.start + 1, c'\t')
        append_letter(&self.out, strand_of(record))
        append_letter(&self.out, c'\t')
        append_integer(&self.out, record.template_length, c'\t')
        append_cigar(&self.out, record)
        for i in range(count):
            append_integer(&self.out, introns[i].start + 1, c'-')
            append_integer(&self.out, introns[i].end, c',' if i + 1 < count else c'\t')
        return append_integer(&self.out, record.mapq >= self.min_unique_mapq, after)


cdef class JunctionRows(SplicedPairs):
    """Emits contig, start, end and whether it is unique, for each junction of each fragment."""

    def __init__(self, min_unique_mapq):
        self.min_unique_mapq = min_unique_mapq

    cdef int add_pair(self, const Record* first, const Record* second) except -1 nogil:
        cdef int64_t in_first = find_introns(first, &self.first_introns), i = 0, j
        cdef int64_t in_second = find_introns(second, &self.second_introns)
        cdef const Intron* own = <Intron*>self.first_introns.data
        cdef const Intron* mates = <Intron*>self.second_introns.data
        cdef int mapq = first.mapq if second == NULL else min(first.mapq, second.mapq)
        for j in range(in_first):
            self.emit(first, &own[j], mapq)
        for j in range(in_second):
            while i < in_first and own[i].start < mates[j].start:
                i += 1
            if not (
                i < in_first
                and first.contig == second.contig
                and own[i].start == mates[j].start
                and own[i].end == mates[j].end
            ):
                self.emit(second, &mates[j], mapq)
        return 0

    cdef int emit(self, const Record* record, const Intron* intron, int mapq) except -1 nogil:
        cdef int64_t* row = <int64_t*>extend(&self.out, 4 * sizeof(int64_t))
        row[0], row[1], row[2] = record.contig, intron.start, intron.end
        row[3] = mapq >= self.min_unique_mapq
        return 0


cdef int64_t find_introns(const Record* record, Buffer* found) except -1 nogil:
    """Fill `found` with the Introns of a record that may be NULL, and return their number."""
    found.size = 0
    if record == NULL:
        return 0
    cdef int64_t position = record.start, length
    cdef uint32_t i, operation
    for i in range(record.operations):
        operation = load32(record.cigar + 4 * <size_t>i)
        length, operation = operation >> 4, operation & 15
        if operation == SKIP:
            (<Intron*>extend(found, sizeof(Intron)))[0] = Intron(position, position + length)
        if operation == SKIP or operation == DELETION or is_aligned(operation):
            position += length
    return found.size // sizeof(Intron)


cdef int append_cigar(Buffer* out, const Record* record) except -1 nogil:
    cdef const char* letters = "MIDNSHP=X"
    cdef uint32_t i, operation
    for i in range(record.operations):
        operation = load32(record.cigar + 4 * <size_t>i)
        if operation & 15 > DIFFERENT:
            damaged("a record has an unknown CIGAR operation")
        append_integer(out, operation >> 4, letters[operation & 15])
    return append_letter(out, c'\t')


cdef char strand_of(const Record* record) except 0 nogil:
    """Return the transcript's strand from the XS tag or else, for the read, 1 if reversed or 0."""
    cdef const uint8_t* tag
    find_tag(record, b"XS", &tag)
    if tag != NULL and tag[0] == c'A' and c'!' <= tag[1] <= c'~':
        return tag[1]
    return c'1' if record.flag & REVERSE else c'0'


cdef inline bint comes_before(const Record* one, const Record* other) noexcept nogil:
    if one.contig != other.contig:
        return one.contig < other.contig
    if one.start != other.start:
        return one.start < other.start
    if one.template_length != other.template_length:
        return one.template_length > other.template_length
    return one.flag & SECOND_READ < other.flag & SECOND_READ
