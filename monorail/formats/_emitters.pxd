from libc.stdint cimport int64_t

from monorail.formats._bam cimport Record
from monorail.formats._buffer cimport Buffer
from monorail.formats._scan cimport Alignment, Tally


cdef class Emitter(Tally):
    cdef Buffer out


cdef class PairEmitter(Emitter):
    cdef int add_pair(self, const Record* first, const Record* second) except -1 nogil


cdef class Names:
    cdef bytes text
    cdef const char* letters
    cdef const int64_t[::1] bounds
    cdef int write(self, Buffer* out, int64_t number) except -1 nogil
