"""Format integer matrices as text. Python's own formatting would dominate an aggregation's time."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memchr, memcpy

from monorail.formats._text cimport WIDEST_INTEGER, put_integer


def format_rows(const int64_t[:, ::1] values, bytes labels=None):
    cdef Py_ssize_t rows = values.shape[0], columns = values.shape[1], row, column
    cdef bint labelled = labels is not None
    cdef const char* label = NULL
    cdef const char* label_end
    cdef Py_ssize_t left = 0, width
    if columns == 0:
        raise ValueError("a row needs at least one value")
    if labelled:
        if labels.count(b"\n") != rows:
            raise ValueError("there must be one line of labels for each row")
        label, left = labels, len(labels)

    cdef char* text = <char*>malloc(left + rows * columns * (WIDEST_INTEGER + 1) + 1)
    if text == NULL:
        raise MemoryError
    cdef char* at = text
    with nogil:
        for row in range(rows):
            if labelled:
                label_end = <const char*>memchr(label, c'\n', left)
                width = label_end - label + 1
                memcpy(at, label, width)
                at += width
                (at - 1)[0] = c'\t'
                label += width
                left -= width
            for column in range(columns):
                at = put_integer(at, values[row, column])
                at[0] = c'\t'
                at += 1
            (at - 1)[0] = c'\n'
    try:
        return PyBytes_FromStringAndSize(text, at - text)
    finally:
        free(text)


def format_coded_rows(
    const int64_t[:, ::1] values, bytes is_coded, bytes words, const int64_t[::1] word_starts
):
    cdef Py_ssize_t rows = values.shape[0], columns = values.shape[1], row, column, size = 1
    cdef const char* coded = is_coded
    cdef const char* letters = words
    cdef int64_t value, width
    if columns == 0 or len(is_coded) != columns:
        raise ValueError("each column must be said to be coded or not")
    for row in range(rows):
        for column in range(columns):
            value = values[row, column]
            if not coded[column]:
                size += WIDEST_INTEGER + 1
            elif 0 <= value < word_starts.shape[0] - 1:
                size += word_starts[value + 1] - word_starts[value] + 1
            else:
                raise ValueError("a code names no word")

    cdef char* text = <char*>malloc(size)
    if text == NULL:
        raise MemoryError
    cdef char* at = text
    with nogil:
        for row in range(rows):
            for column in range(columns):
                value = values[row, column]
                if coded[column]:
                    width = word_starts[value + 1] - word_starts[value]
                    memcpy(at, letters + word_starts[value], width)
                    at += width
                else:
                    at = put_integer(at, value)
                at[0] = c'\t'
                at += 1
            (at - 1)[0] = c'\n'
    try:
        return PyBytes_FromStringAndSize(text, at - text)
    finally:
        free(text)
