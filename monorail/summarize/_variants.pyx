"""Each fragment's non-reference bases and indels, as keys for `PlaceCounts`."""

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, qsort

from monorail.errors import InputError

from monorail.formats._bam cimport Record
from monorail.formats._buffer cimport Buffer, append, append_integer, append_letter
from monorail.summarize._differences cimport (
    Difference,
    append_bases,
    base_at,
    find_differences,
    require_bases,
)
from monorail.formats._emitters cimport PairEmitter


cdef class VariantKeys(PairEmitter):
    cdef const int64_t[::1] offsets, lengths
    cdef int label_bits
    cdef int64_t mismatch_labels[128]
    cdef Buffer differences, label
    cdef readonly dict labels

    def __init__(self, places):
        self.offsets, self.lengths = places.offsets, places.lengths
        self.label_bits = places.label_bits
        self.labels = {}
        for base in "ACMGRSVTWYHKDB":
            self.mismatch_labels[ord(base)] = self.labels[f"X\t{base}"] = len(self.labels)

    def __dealloc__(self):
        free(self.differences.data)
        free(self.label.data)

    cdef int add_pair(self, const Record* first, const Record* second) except -1 nogil:
        cdef size_t before = self.out.size, i, kept = 1
        self.add_read(first)
        if second != NULL:
            self.add_read(second)
        cdef size_t count = (self.out.size - before) // sizeof(uint64_t)
        if count < 2:
            return 0
        # A variant that both mates show is counted once.
        cdef uint64_t* keys = <uint64_t*>(self.out.data + before)
        qsort(keys, count, sizeof(uint64_t), compare)
        for i in range(1, count):
            if keys[i] != keys[kept - 1]:
                keys[kept] = keys[i]
                kept += 1
        self.out.size = before + kept * sizeof(uint64_t)
        return 0

    cdef int add_read(self, const Record* record) except -1 nogil:
        cdef const Difference* each
        cdef size_t i
        cdef int64_t step
        cdef char base
        find_differences(record, &self.differences)
        for i in range(self.differences.size // sizeof(Difference)):
            each = <Difference*>self.differences.data + i
            if each.kind == c'X':
                require_bases(record)
                for step in range(each.length):
                    base = base_at(record, each.offset + step)
                    if base != c'N' and base != c'=':
                        self.emit(record, each.position + step, self.mismatch_labels[<int>base])
            elif each.kind != c'S':
                self.emit(record, each.position, self.indel_label(record, each))
        return 0

    cdef int emit(self, const Record* record, int64_t position, int64_t label) except -1 nogil:
        if position >= self.lengths[record.contig]:
            return 0
        cdef uint64_t place = self.offsets[record.contig] + position
        cdef uint64_t key = place << self.label_bits | label
        return append(&self.out, &key, sizeof(key))

    cdef int64_t indel_label(self, const Record* record, const Difference* indel) except -1 nogil:
        self.label.size = 0
        append_letter(&self.label, indel.kind)
        append_letter(&self.label, c'\t')
        if indel.kind == c'I':
            append_bases(&self.label, record, indel)
        else:
            append_integer(&self.label, indel.length, 0)
            self.label.size -= 1
        return self.number_label()

    cdef int64_t number_label(self) except -1 with gil:
        text = self.label.data[:self.label.size].decode("ascii")
        number = self.labels.setdefault(text, len(self.labels))
        if number >> self.label_bits:
            raise InputError(f"The reads have over {number:,} different indels, which is too many.")
        return number


cdef int compare(const void* one, const void* other) noexcept nogil:
    cdef uint64_t a = (<const uint64_t*>one)[0], b = (<const uint64_t*>other)[0]
    return (a > b) - (a < b)
