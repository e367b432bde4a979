"""Reduce BAM records to the numbers that scoring compares. records.py names the columns."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from monorail.formats._bam cimport (
    DELETION, HARD_CLIP, INSERTION, PAIRED, REVERSE, SECOND_READ, SKIP, SOFT_CLIP, UNMAPPED,
    Record, damaged, find_tag, is_aligned, load32, parse, whole_number,
)

cdef enum:
    READ, FLAG, MAPQ, HITS, LENGTH, START, END, PLACEMENT, BLOCKS, INTRONS, COLUMNS


cdef inline uint64_t mix(uint64_t state, uint64_t value) noexcept nogil:
    state = (state ^ value) * 0x9E3779B97F4A7C15ULL
    return state ^ state >> 29


cdef inline int64_t read_key(const Record* record) noexcept nogil:
    """Hash the name up to any blank and without /1 or /2. The last bit is set for second mates."""
    cdef int length = 0, at
    cdef const uint8_t* name = record.name
    cdef bint is_second = record.flag & PAIRED and record.flag & SECOND_READ
    cdef uint64_t state = 1
    while length < record.name_length and name[length] != b" ":
        length += 1
    if length > 2 and name[length - 2] == b"/" and name[length - 1] in b"12":
        is_second = name[length - 1] == b"2"
        length -= 2
    for at in range(length):
        state = mix(state, name[at])
    return <int64_t>(state << 1 | is_second)


def name_of(const uint8_t[::1] data, int64_t number):
    """Return the name of the record with this number, or None if there are too few records."""
    cdef Record record
    cdef int64_t offset = 0
    while offset < data.shape[0]:
        parse(&data[offset], &data[0] + data.shape[0], &record)
        if number == 0:
            return record.name[:record.name_length].decode("utf-8", "replace")
        number -= 1
        offset = record.limit - &data[0]
    return None


def tabulate(const uint8_t[::1] data, const int64_t[::1] origins):
    """Return three arrays, with rows for the records, their aligned blocks and their introns.

    `origins` places each contig on one axis. A block is (start, offset in the read, length),
    and an intron is start << 28 | length.
    """
    cdef int64_t size = data.shape[0], offset = 0, count = 0, operations = 0
    cdef Record record
    while offset < size:
        parse(&data[offset], &data[0] + size, &record)
        count += 1
        operations += record.operations
        offset = record.limit - &data[0]

    record_rows = np.zeros((count, COLUMNS), np.int64)
    block_rows = np.empty((operations + 1, 3), np.int64)
    intron_rows = np.empty(operations + 1, np.int64)
    cdef int64_t[:, ::1] records = record_rows, blocks = block_rows
    cdef int64_t[::1] introns = intron_rows
    cdef int64_t number, block = 0, intron = 0
    cdef int64_t* row
    offset = 0
    with nogil:
        for number in range(count):
            parse(&data[offset], &data[0] + size, &record)
            offset = record.limit - &data[0]
            row = &records[number, 0]
            row[READ], row[FLAG], row[MAPQ] = read_key(&record), record.flag, record.mapq
            if record.flag & UNMAPPED or record.contig < 0 or record.start < 0:
                continue
            if record.contig >= origins.shape[0]:
                damaged("a record lies on a contig that the header lacks")
            follow(&record, origins[record.contig], row, &blocks[block, 0], &introns[intron])
            block += row[BLOCKS]
            intron += row[INTRONS]
    return record_rows, block_rows[:block], intron_rows[:intron]


cdef int follow(
    const Record* record, int64_t origin, int64_t* row, int64_t* block, int64_t* introns
) except -1 nogil:
    cdef int64_t position = origin + record.start, in_read = 0, length
    cdef uint32_t number, operation
    cdef uint64_t placement = 1 + (record.flag & REVERSE)
    cdef const uint8_t* tag
    for number in range(record.operations):
        operation = load32(record.cigar + 4 * number) & 15
        length = load32(record.cigar + 4 * number) >> 4
        if length == 0:
            continue
        if is_aligned(operation):
            if row[BLOCKS] == 0:
                row[START] = position
            block[0], block[1], block[2] = position, in_read, length
            block += 3
            row[BLOCKS] += 1
            position += length
            in_read += length
            row[END] = position
        elif operation == SKIP:
            introns[row[INTRONS]] = position << 28 | length
            placement = mix(placement, introns[row[INTRONS]])
            row[INTRONS] += 1
            position += length
        elif operation == DELETION:
            position += length
        elif operation == INSERTION or operation == SOFT_CLIP or operation == HARD_CLIP:
            in_read += length
    find_tag(record, b"NH", &tag)
    row[HITS], row[LENGTH] = whole_number(tag, 0), in_read
    if row[BLOCKS]:
        row[PLACEMENT] = <int64_t>(mix(mix(placement, row[START]), row[END]) | 1)
    return 0
