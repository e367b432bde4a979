from libc.stdint cimport int32_t, int64_t, uint64_t

# Reads that cross one junction. The layout must match CROSSING in splices.py.
cdef struct Crossing:
    int32_t contig
    int32_t start
    int32_t end
    int32_t overhang
    uint64_t multimapper  # identifies a multi-mapping read; 0 for a uniquely mapped one
    int64_t reads
