"""Base classes for tallies whose output is taken after each chunk, so that they hold little."""

import numpy as np

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdlib cimport free

from monorail.formats._buffer cimport append, append_integer


cdef class Emitter(Tally):
    def __dealloc__(self):
        free(self.out.data)

    def take(self):
        """Return and clear the bytes that were emitted since the last call."""
        taken = PyBytes_FromStringAndSize(self.out.data, self.out.size)
        self.out.size = 0
        return taken


cdef class PairEmitter(Emitter):
    """An emitter that is given the whole records of both mates together."""

    def __cinit__(self):
        self.needs_whole_records = True

    cdef int add_fragment(self, const Alignment* first, const Alignment* second) except -1 nogil:
        if not self.needs_whole_records:
            return 0
        return self.add_pair(first.record, second.record if second != NULL else NULL)

    cdef int add_pair(self, const Record* first, const Record* second) except -1 nogil:
        """Handle one pair. `second` is NULL for a read whose mate is not in the input."""
        return 0


cdef class Names:
    """A list of names that can be written by number without the GIL, each followed by a tab."""

    def __init__(self, names):
        cells = [f"{name}\t".encode() for name in names]
        self.text = b"".join(cells)
        self.letters = self.text
        self.bounds = np.cumsum([0, *map(len, cells)], dtype=np.int64)

    cdef int write(self, Buffer* out, int64_t number) except -1 nogil:
        if not 0 <= number < self.bounds.shape[0] - 1:
            raise IndexError("no name has that number")
        cdef int64_t start = self.bounds[number]
        return append(out, self.letters + start, self.bounds[number + 1] - start)


def count_lines(
    Names contig_names not None,
    const int64_t[::1] contigs,
    const int64_t[::1] positions,
    const int64_t[::1] counts,
    Names label_names=None,
    const int64_t[::1] labels=None,
):
    """Format tab-separated lines of contig, position, optional label and count."""
    cdef Emitter lines = Emitter()
    cdef Py_ssize_t row
    with nogil:
        for row in range(counts.shape[0]):
            contig_names.write(&lines.out, contigs[row])
            append_integer(&lines.out, positions[row], c'\t')
            if label_names is not None:
                label_names.write(&lines.out, labels[row])
            append_integer(&lines.out, counts[row], c'\n')
    return lines.take()
