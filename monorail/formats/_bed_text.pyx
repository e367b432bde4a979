"""Format BED lines quickly, since per-base coverage can have hundreds of millions of them."""

from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.math cimport fabs, llround
from libc.stdint cimport int32_t, int64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy

from monorail.formats._text cimport WIDEST_INTEGER, put_integer

cdef enum:
    WIDEST_VALUE = 32


cdef class RowFormat:
    cdef list names
    cdef int decimals
    cdef bint values_only

    def __init__(self, list names, int decimals, bint values_only):
        self.names, self.decimals, self.values_only = names, decimals, values_only

    def format(
        self,
        const int32_t[:] contigs,
        const int64_t[:] starts,
        const int64_t[:] ends,
        const double[:] values,
    ):
        cdef Py_ssize_t row = 0, stop, rows = values.shape[0], name_size
        cdef bytes name
        cdef const char* name_text
        cdef char* at
        parts = []
        while row < rows:
            stop = row
            while stop < rows and contigs[stop] == contigs[row]:
                stop += 1
            name_text = name = self.names[contigs[row]]
            name_size = len(name)
            text = bytearray((stop - row) * (name_size + 2 * WIDEST_INTEGER + WIDEST_VALUE + 4))
            at = PyByteArray_AS_STRING(text)
            with nogil:
                while row < stop:
                    if not self.values_only:
                        memcpy(at, name_text, name_size)
                        at = put_integer(after(at + name_size, b"\t"), starts[row])
                        at = after(put_integer(after(at, b"\t"), ends[row]), b"\t")
                    at = after(put_value(at, values[row], self.decimals), b"\n")
                    row += 1
            parts.append(memoryview(text)[: at - PyByteArray_AS_STRING(text)])
        return b"".join(parts)


cdef inline char* after(char* at, char character) noexcept nogil:
    at[0] = character
    return at + 1


cdef inline char* put_value(char* at, double value, int decimals) noexcept nogil:
    """Write a value and return the position after it.

    Halves round away from zero, as in Megadepth.
    """
    cdef int64_t unit = 100 if decimals == 2 else 1, scaled
    if not fabs(value) < 1e16 or (decimals < 0 and value != <double><int64_t>value):
        return at + snprintf(at, WIDEST_VALUE, "%.7g" if decimals < 0 else "%.17g", value)
    scaled = llround(value * unit) if value != <double><int64_t>value else <int64_t>value * unit
    if scaled < 0:
        at, scaled = after(at, b"-"), -scaled
    at = put_integer(at, scaled // unit)
    if decimals == 2:
        at = after(after(after(at, b"."), 48 + scaled // 10 % 10), 48 + scaled % 10)
    return at
