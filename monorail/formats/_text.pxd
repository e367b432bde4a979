# Functions that write text without the GIL.

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

cdef extern from *:
    int trailing_zero_bits "__builtin_ctzll" (uint64_t) noexcept nogil

cdef enum:
    WIDEST_INTEGER = 20  # a sign and 19 digits


cdef inline uint64_t eight_digits(uint64_t value) noexcept nogil:
    """Return eight decimal digits, one in each byte, with the first digit in the lowest byte.

    The value is halved into groups of four, two and one digits, and all groups are divided at once.
    """
    cdef uint64_t fours = value // 10000 | value % 10000 << 32
    cdef uint64_t high = fours * 10486 >> 20 & 0x0000007F0000007FULL  # each group divided by 100
    cdef uint64_t twos = high | (fours - 100 * high) << 16
    high = twos * 103 >> 10 & 0x000F000F000F000FULL  # each group divided by 10
    return high | (twos - 10 * high) << 8


cdef inline char* put_integer(char* at, int64_t value) noexcept nogil:
    """Write an integer and return the position after it.

    There must be room for WIDEST_INTEGER bytes, because it writes past the end of a short number.
    """
    cdef uint64_t rest = <uint64_t>value, digits
    cdef int zeros
    if value < 0:
        at[0] = c'-'
        at += 1
        rest = -rest
    if rest >= 100000000:
        at = put_integer(at, rest // 100000000)
        digits = eight_digits(rest % 100000000) | 0x3030303030303030ULL
        memcpy(at, &digits, 8)
        return at + 8
    digits = eight_digits(rest)
    zeros = trailing_zero_bits(digits | 1ULL << 56) >> 3
    digits = (digits | 0x3030303030303030ULL) >> 8 * zeros
    memcpy(at, &digits, 8)
    return at + 8 - zeros
