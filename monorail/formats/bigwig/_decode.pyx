"""The per-step loop of reading a bigWig. Every count and coordinate is checked."""

import numpy as np

from monorail.errors import DamagedData
from monorail.formats.steps import STEP

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from monorail.formats._bam cimport load16, load32
from monorail.formats._steps cimport Step

cdef enum:
    HEADER_SIZE = 24
    BEDGRAPH = 1
    VARIABLE_STEP = 2
    FIXED_STEP = 3


def decode_sections(list sections, const uint32_t[:, ::1] bounds):
    """Decode sections into steps. `bounds` has each one's contig, start and end from the index."""
    cdef const uint8_t[::1] section
    cdef Py_ssize_t i, count = 0
    for section in sections:
        if section.shape[0] < HEADER_SIZE or not BEDGRAPH <= section[20] <= FIXED_STEP:
            raise DamagedData("a block has no valid header")
        if HEADER_SIZE + load16(&section[22]) * (16 - 4 * section[20]) > section.shape[0]:
            raise DamagedData("a block is shorter than its items")
        count += load16(&section[22])
    result = np.empty(count, STEP)
    cdef Step[::1] steps = result
    cdef Step* out = &steps[0]
    cdef uint32_t earliest
    for i in range(min(len(sections), bounds.shape[0])):
        section = sections[i]
        earliest = bounds[i, 1]
        if out > &steps[0] and <uint32_t>(out - 1).contig == bounds[i, 0]:
            earliest = max(earliest, (out - 1).end)
        with nogil:
            out = decode(&section[0], &bounds[i, 0], earliest, out)
        if out == NULL:
            raise DamagedData("a block's intervals overlap, or are not where the index says")
    return result[: out - &steps[0]]


cdef Step* decode(
    const uint8_t* section, const uint32_t* bounds, int64_t previous_end, Step* out
) noexcept nogil:
    cdef const uint8_t* at = section + HEADER_SIZE
    cdef uint8_t kind = section[20]
    cdef int64_t stride = load32(section + 12), span = load32(section + 16)
    cdef int64_t i, start, end
    cdef float value
    if load32(section) != bounds[0]:
        return NULL
    for i in range(load16(section + 22)):
        start = load32(section + 4) + i * stride if kind == FIXED_STEP else load32(at)
        end = load32(at + 4) if kind == BEDGRAPH else start + span
        at += 16 - 4 * kind
        memcpy(&value, at - 4, 4)
        if not previous_end <= start <= end <= bounds[2]:
            return NULL
        previous_end = end
        if start < end and value == value:  # NaN means no data.
            out.contig, out.start, out.end, out.value = bounds[0], start, end, value
            out += 1
    return out
