"""The per-step loops of writing a bigWig."""

import numpy as np

from monorail.formats.bigwig.layout import ZOOM_RECORD

from libc.stdint cimport uint32_t

from monorail.formats._steps cimport Step

cdef struct Item:
    uint32_t start
    uint32_t end
    float value

cdef struct Zoom:
    uint32_t contig
    uint32_t start
    uint32_t end
    uint32_t bases
    double minimum
    double maximum
    double sum
    double squares


def bedgraph_items(const Step[::1] steps):
    """Pack the steps as a bedGraph section stores them, in 12 bytes each."""
    packed = np.empty((steps.shape[0], sizeof(Item)), np.uint8)
    cdef unsigned char[:, ::1] view = packed
    cdef Item* items = <Item*>&view[0, 0]
    cdef Py_ssize_t i
    with nogil:
        for i in range(steps.shape[0]):
            items[i].start = steps[i].start
            items[i].end = steps[i].end
            items[i].value = <float>steps[i].value
    return packed


cdef inline Py_ssize_t absorb(
    Zoom* records, Py_ssize_t count, const Zoom* part, uint32_t reduction
) noexcept nogil:
    # A part that is wider than the reduction is not split. It has one value throughout, so a reader
    # that takes a fraction of it is still exact, and an empty megabase needs only one record.
    cdef Zoom* last = records + count - (count > 0)
    if count == 0 or last.contig != part.contig or part.end - last.start > reduction:
        records[count] = part[0]
        return count + 1
    last.end = part.end
    last.bases += part.bases
    last.minimum = min(last.minimum, part.minimum)
    last.maximum = max(last.maximum, part.maximum)
    last.sum += part.sum
    last.squares += part.squares
    return count


def zoom_steps(const Step[::1] steps, uint32_t reduction):
    """Make the finest zoom level, in which a record spans up to `reduction` bases."""
    result = np.empty(steps.shape[0], ZOOM_RECORD)
    cdef Zoom[::1] records = result
    cdef Zoom part
    cdef Py_ssize_t i, count = 0
    with nogil:
        for i in range(steps.shape[0]):
            part.contig = steps[i].contig
            part.start = steps[i].start
            part.end = steps[i].end
            part.bases = part.end - part.start
            part.minimum = part.maximum = steps[i].value
            part.sum = steps[i].value * part.bases
            part.squares = steps[i].value * part.sum
            count = absorb(&records[0], count, &part, reduction)
    return result[:count].copy()


def zoom_out(const Zoom[::1] finer, uint32_t reduction):
    """Make a coarser zoom level from a finer one."""
    result = np.empty(finer.shape[0], ZOOM_RECORD)
    cdef Zoom[::1] records = result
    cdef Py_ssize_t i, count = 0
    with nogil:
        for i in range(finer.shape[0]):
            count = absorb(&records[0], count, &finer[i], reduction)
    return result[:count]
