"""The loops over every count that a query touches, of which there may be tens of millions."""

import numpy as np

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from monorail.formats._buffer cimport Buffer, append, append_integer, append_letter, extend
from monorail.formats._text cimport WIDEST_INTEGER, put_integer

from monorail.errors import DamagedData

cdef enum:
    LABEL = 24  # ",rail_id:", and its length in the last byte


cdef int check_row(int64_t first, int64_t size, Py_ssize_t entries) except -1 nogil:
    if first < 0 or size < 0 or size > entries - first:
        with gil:
            raise DamagedData("a row's counts lie outside its block")
    return 0


cdef int unknown_sample() except -1 with gil:
    raise DamagedData("a count is of an unknown sample")


def restrict(
    const int64_t[::1] first,
    const int64_t[::1] sizes,
    const uint32_t[::1] samples,
    const int64_t[::1] counts,
    const uint8_t[::1] chosen,
):
    cdef Py_ssize_t entries = min(samples.shape[0], counts.shape[0]), row, at, kept = 0, before
    cdef Py_ssize_t room = 1
    for row in range(sizes.shape[0]):
        check_row(first[row], sizes[row], entries)
        room += sizes[row]
    result = np.empty(sizes.shape[0], np.int64), np.empty(room, np.uint32), np.empty(room, np.int64)
    cdef int64_t[::1] new_sizes = result[0], new_counts = result[2]
    cdef uint32_t[::1] new_samples = result[1]
    with nogil:
        for row in range(sizes.shape[0]):
            before = kept
            for at in range(first[row], first[row] + sizes[row]):
                if samples[at] >= chosen.shape[0]:
                    unknown_sample()
                new_samples[kept], new_counts[kept] = samples[at], counts[at]
                kept += chosen[samples[at]] != 0  # A branch here would be mispredicted.
            new_sizes[row] = kept - before
    return result[0], result[1][:kept], result[2][:kept]


cdef double median(int64_t* values, Py_ssize_t size) noexcept nogil:
    """Find the median by Hoare's selection, which reorders the values."""
    cdef Py_ssize_t middle = size // 2, low = 0, high = size - 1, left, right
    cdef int64_t pivot, below
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < middle:
            low = left
        if middle < left:
            high = right
    if size % 2:
        return values[middle]
    below = values[0]
    for left in range(1, middle):
        below = max(below, values[left])
    return (<double>below + values[middle]) / 2


def summarize(const int64_t[::1] sizes, counts):
    result = np.zeros(sizes.shape[0], np.int64), np.zeros(sizes.shape[0], np.float64)
    cdef int64_t[::1] values = np.array(counts, np.int64), sums = result[0]
    cdef double[::1] medians = result[1]
    cdef Py_ssize_t row, at, first = 0
    with nogil:
        for row in range(sizes.shape[0]):
            check_row(first, sizes[row], values.shape[0])
            for at in range(first, first + sizes[row]):
                sums[row] += values[at]
            if sizes[row]:
                medians[row] = median(&values[first], sizes[row])
            first += sizes[row]
    return result


def sample_labels(const int64_t[::1] rail_ids):
    labels = bytearray(LABEL * rail_ids.shape[0])
    cdef char* label = labels
    cdef char* end
    cdef Py_ssize_t sample
    for sample in range(rail_ids.shape[0]):
        label[0] = c','
        end = put_integer(label + 1, rail_ids[sample])
        end[0] = c':'
        label[LABEL - 1] = end + 1 - label
        label += LABEL
    return bytes(labels)


cdef int append_thousandths(Buffer* text, int64_t value) except -1 nogil:
    cdef int rest = value % 1000
    append_integer(text, value // 1000, c'.')
    append_letter(text, c'0' + rest // 100)
    if rest % 100:
        append_letter(text, c'0' + rest // 10 % 10)
    if rest % 10:
        append_letter(text, c'0' + rest % 10)
    return 0


def format_reply(
    const int64_t[:, ::1] cells,
    bytes kinds,
    bytes words,
    const int64_t[::1] word_starts,
    const int64_t[::1] sizes,
    const uint32_t[::1] samples,
    const int64_t[::1] counts,
    bytes labels,
):
    cdef Py_ssize_t entries = min(samples.shape[0], counts.shape[0]), row, column, entry
    cdef Py_ssize_t known = len(labels) // LABEL
    cdef const char* kind = kinds
    cdef const char* letters = words
    cdef const char* all_labels = labels
    cdef const char* label
    cdef char* at
    cdef int64_t value
    cdef Buffer text = Buffer(NULL, 0, 0)
    if not 0 < len(kinds) == cells.shape[1] or sizes.shape[0] != cells.shape[0]:
        raise ValueError("each column needs a kind, and each row a size")
    try:
        with nogil:
            for row in range(cells.shape[0]):
                for column in range(cells.shape[1]):
                    value = cells[row, column]
                    if kind[column] == c'i':
                        append_integer(&text, value, c'\t')
                        continue
                    if kind[column] == c't':
                        append_thousandths(&text, value)
                    elif kind[column] == c'w':
                        check_row(value, 2, word_starts.shape[0])
                        append(
                            &text,
                            letters + word_starts[value],
                            word_starts[value + 1] - word_starts[value],
                        )
                    else:
                        check_row(value, sizes[row], entries)
                        at = extend(&text, sizes[row] * (LABEL + WIDEST_INTEGER))
                        for entry in range(value, value + sizes[row]):
                            if samples[entry] >= known:
                                unknown_sample()
                            label = all_labels + <Py_ssize_t>samples[entry] * LABEL
                            memcpy(at, label, LABEL)
                            at = put_integer(at + label[LABEL - 1], counts[entry])
                        text.size = at - text.data
                    append_letter(&text, c'\t')
                text.data[text.size - 1] = c'\n'
        return PyBytes_FromStringAndSize(text.data, text.size)
    finally:
        free(text.data)
