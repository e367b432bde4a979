"""Find where BAM records end. The layout of a record is in _bam.pxd."""

cdef extern from *:
    void prefetch "__builtin_prefetch" (const void*) noexcept nogil

cdef int64_t MAX_RECORD_SIZE = 1 << 28


def whole_records_size(const uint8_t[::1] data) -> int:
    """Return how many bytes at the start of `data` are whole records."""
    cdef int64_t offset = 0, fetched = 0, size, total = data.shape[0]
    with nogil:
        while total - offset >= 4:
            # Prefetching helps because these bytes are in the cache of the core that inflated them,
            # and each record's position depends on the length of the one before.
            while fetched < min(offset + 4096, total):
                prefetch(&data[fetched])
                fetched += 64
            size = 4 + <int64_t>load32(&data[offset])
            if size < 36 or size > MAX_RECORD_SIZE:
                damaged("a record has an impossible length")
            if size > total - offset:
                break
            offset += size
    return offset
