# A byte buffer that can grow without the GIL. Its owner zeroes the struct and frees `data`.

from libc.stdint cimport int64_t
from libc.stdlib cimport realloc
from libc.string cimport memcpy

from monorail.formats._text cimport WIDEST_INTEGER, put_integer

cdef struct Buffer:
    char* data
    size_t size
    size_t capacity


cdef inline char* extend(Buffer* buffer, size_t size) except NULL nogil:
    """Add `size` bytes for the caller to fill.

    This invalidates earlier pointers into the buffer.
    """
    cdef char* grown
    if buffer.size + size >= buffer.capacity:
        grown = <char*>realloc(buffer.data, 2 * (buffer.size + size) + 64)
        if grown == NULL:
            with gil:
                raise MemoryError()
        buffer.data, buffer.capacity = grown, 2 * (buffer.size + size) + 64
    buffer.size += size
    return buffer.data + buffer.size - size


cdef inline int append(Buffer* buffer, const void* data, size_t size) except -1 nogil:
    memcpy(extend(buffer, size), data, size)
    return 0


cdef inline int append_letter(Buffer* buffer, char letter) except -1 nogil:
    extend(buffer, 1)[0] = letter
    return 0


cdef inline int append_integer(Buffer* buffer, int64_t value, char after) except -1 nogil:
    cdef char* end = put_integer(extend(buffer, WIDEST_INTEGER + 1), value)
    end[0] = after
    buffer.size = end + 1 - buffer.data
    return 0
