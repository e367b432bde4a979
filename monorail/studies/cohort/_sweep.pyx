"""Compute the mean and median of many runs' depths, with work only where a depth changes.

Each run is a stream of variable-length integers, with three for each covered stretch: the gap
before it, its length and its depth. Positions count along all contigs laid end to end.
"""

import numpy as np

from monorail.errors import DamagedData

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t

from monorail.formats._steps cimport Step

cdef enum:
    WIDEST_STRETCH = 27  # three integers of 63 bits, seven to a byte


def pack(const Step[::1] steps, const int64_t[::1] offsets, int64_t reached):
    """Return the steps as bytes, and the position reached, which the next call must be given."""
    result = np.empty(WIDEST_STRETCH * steps.shape[0] + 1, np.uint8)
    cdef uint8_t[::1] packed = result
    cdef uint8_t* at = &packed[0]
    cdef const Step* step
    cdef int64_t start, length
    cdef Py_ssize_t i
    with nogil:
        for i in range(steps.shape[0]):
            step = &steps[i]
            start, length = offsets[step.contig] + step.start, step.end - step.start
            if start < reached or start + length > offsets[step.contig + 1]:
                raise DamagedData("an interval lies outside its contig")
            if not 0 <= step.value < 1e18 or step.value != <int64_t>step.value:
                raise DamagedData("it holds values that are not numbers of reads")
            if step.value:
                at = put(put(put(at, start - reached), length), <int64_t>step.value)
                reached = start + length
    return result[: at - &packed[0]], reached


cdef inline uint8_t* put(uint8_t* at, int64_t number) noexcept nogil:
    while number > 127:
        at[0] = number & 127 | 128
        at += 1
        number >>= 7
    at[0] = number
    return at + 1


# A tournament tree over n runs has the smallest key at node 1, and run r at node n + r.
cdef struct Entry:
    double key
    int64_t run

ENTRY = np.dtype([("key", "f8"), ("run", "i8")])


cdef inline void enter(Entry* tree, int64_t runs, int64_t run, double key) noexcept nogil:
    cdef int64_t node = runs + run, winner
    tree[node].key, tree[node].run = key, run
    while node > 1:
        node &= ~1
        winner = node + (tree[node + 1].key < tree[node].key)
        node >>= 1
        tree[node] = tree[winner]


cdef class Sweep:
    """Sweeps along the genome. Each stream yields one run's packed bytes in non-empty pieces."""

    cdef list streams, pieces
    cdef const double[::1] scales
    cdef int64_t runs, size, place
    cdef size_t[::1] cursors, stops  # pointers into each run's current piece
    cdef int64_t[::1] lengths  # of the stretch that follows a run's current gap, or else 0
    # A tree of partial sums. A running total would accumulate rounding errors and never return to
    # zero.
    cdef double[::1] sums
    # Tournament trees of each run's next change, and of the values below and above the median. The
    # lower values are negated.
    cdef Entry[::1] changes, lower, upper

    def __init__(self, list streams, const double[::1] scales, int64_t size):
        cdef int64_t run, runs = len(streams)
        if not 0 < runs == scales.shape[0]:
            raise ValueError("A sweep needs some runs, and a scale for each.")
        self.streams, self.pieces, self.scales = streams, [None] * runs, scales
        self.runs, self.size = runs, size
        self.cursors, self.stops = np.zeros((2, runs), np.uintp)
        self.lengths, self.sums = np.zeros(runs, np.int64), np.zeros(2 * runs)
        self.changes, self.lower, self.upper = np.zeros((3, 2 * runs), ENTRY)
        for run in range(runs):
            enter(&self.changes[0], runs, run, 0)
            enter(&self.lower[0], runs, run, INFINITY if run % 2 else 0)
            enter(&self.upper[0], runs, run, 0 if run % 2 else INFINITY)

    def advance(self, Py_ssize_t limit):
        """Return the edges, means and medians of up to `limit` more stretches."""
        edge_array, (mean_array, median_array) = np.empty(limit + 1, np.int64), np.empty((2, limit))
        cdef int64_t[::1] edges = edge_array
        cdef double[::1] means = mean_array, medians = median_array
        cdef Py_ssize_t count = 0
        cdef double middle
        edges[0] = self.place
        with nogil:
            while count < limit and self.place < self.size:
                while self.changes[1].key == self.place:
                    self.change(self.changes[1].run)
                middle = 0 - self.lower[1].key
                means[count] = self.sums[1] / self.runs
                medians[count] = middle if self.runs % 2 else (middle + self.upper[1].key) / 2
                count += 1
                edges[count] = self.place = <int64_t>min(self.changes[1].key, <double>self.size)
        return edge_array[: count + 1], mean_array[:count], median_array[:count]

    cdef int change(self, int64_t run) except -1 nogil:
        cdef int64_t length = self.lengths[run], gap = 0
        cdef double value = 0, until = INFINITY
        if not length and (self.cursors[run] < self.stops[run] or self.refill(run)):
            gap = self.number(run)
            length = self.number(run)
        self.lengths[run] = length if gap else 0
        if gap:
            until = self.place + gap
        elif length:
            value, until = self.number(run) * self.scales[run], self.place + length
        enter(&self.changes[0], self.runs, run, until)
        self.set_value(run, value)
        return 0

    cdef inline void set_value(self, int64_t run, double value) noexcept nogil:
        cdef int64_t runs = self.runs, node = runs + run
        cdef Entry* lower = &self.lower[0]
        cdef Entry* upper = &self.upper[0]
        cdef Entry rising, falling
        self.sums[node] = value
        while node > 1:
            node >>= 1
            self.sums[node] = self.sums[2 * node] + self.sums[2 * node + 1]
        if upper[runs + run].key == INFINITY:
            enter(lower, runs, run, -value)
        else:
            enter(upper, runs, run, value)
        if -lower[1].key > upper[1].key:
            rising, falling = lower[1], upper[1]
            enter(lower, runs, rising.run, INFINITY)
            enter(upper, runs, falling.run, INFINITY)
            enter(lower, runs, falling.run, -falling.key)
            enter(upper, runs, rising.run, -rising.key)

    cdef inline int64_t number(self, int64_t run) except -1 nogil:
        cdef int64_t number = 0, byte = 128, shift = 0
        while byte > 127:
            if self.cursors[run] == self.stops[run] and not self.refill(run):
                raise EOFError("A run's stream ends inside a stretch.")
            byte = (<const uint8_t*>self.cursors[run])[0]
            self.cursors[run] += 1
            number |= (byte & 127) << shift
            shift += 7
        return number

    cdef int refill(self, int64_t run) except -1 with gil:
        self.pieces[run] = next(self.streams[run], b"")
        cdef const uint8_t[::1] piece = self.pieces[run]
        self.cursors[run] = <size_t>&piece[0]
        self.stops[run] = self.cursors[run] + piece.shape[0]
        return piece.shape[0] > 0
