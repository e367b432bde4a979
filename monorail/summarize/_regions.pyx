"""The per-step loop of summing a track over regions."""

from libc.stdint cimport int32_t, int64_t

from monorail.formats._steps cimport Step

cpdef enum Statistic:
    SUM, MINIMUM, MAXIMUM


cdef inline bint ends_before(const Step* step, int32_t contig, int64_t position) noexcept nogil:
    return step.contig < contig or (step.contig == contig and step.end <= position)


def accumulate(
    const Step[::1] steps,
    const int32_t[::1] contigs,
    const int64_t[::1] starts,
    const int64_t[::1] ends,
    Statistic statistic,
    double[::1] values,
    int64_t[::1] covered,
):
    """Fold the steps into the value of each region. Regions are sorted by contig and start."""
    cdef Py_ssize_t region, i, first = 0, count = steps.shape[0]
    cdef int64_t start, end, bases, total_bases
    cdef double value
    with nogil:
        for region in range(contigs.shape[0]):
            start, end, value = starts[region], ends[region], values[region]
            while first < count and ends_before(&steps[first], contigs[region], start):
                first += 1
            i, total_bases = first, 0
            while i < count and steps[i].contig == contigs[region] and steps[i].start < end > start:
                bases = min(end, <int64_t>steps[i].end) - max(start, <int64_t>steps[i].start)
                total_bases += bases
                if statistic == SUM:
                    value += steps[i].value * bases
                elif statistic == MINIMUM:
                    value = min(value, steps[i].value)
                else:
                    value = max(value, steps[i].value)
                i += 1
            values[region] = value
            covered[region] += total_bases


def area(const Step[::1] steps) -> float:
    """Return the sum of the values over all bases."""
    cdef double total = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(steps.shape[0]):
            total += steps[i].value * (steps[i].end - steps[i].start)
    return total
