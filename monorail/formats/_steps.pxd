from libc.stdint cimport int32_t, uint32_t

# This must match STEP in steps.py.
cdef struct Step:
    int32_t contig
    uint32_t start
    uint32_t end
    double value
