"""A `searchsorted` for keys that mostly ascend. NumPy's took a sixth of an aggregation's time."""

import numpy as np

from libc.stdint cimport int64_t


def ranks(const int64_t[::1] ordered, const int64_t[::1] keys):
    result = np.empty(keys.shape[0], np.int64)
    cdef int64_t[::1] found = result
    cdef Py_ssize_t size = ordered.shape[0], low = 0, high, middle, step, at
    cdef int64_t key
    with nogil:
        for at in range(keys.shape[0]):
            key = keys[at]
            if at and key < keys[at - 1]:
                low = 0
            step = 8
            while low + step < size and ordered[low + step] < key:
                low += step
                step += step >> 1
            high = min(low + step, size)
            while high - low > 8:
                middle = (low + high) >> 1
                if ordered[middle] < key:
                    low = middle + 1
                else:
                    high = middle
            for middle in range(low, high):
                low += ordered[middle] < key  # A branch here would often be mispredicted.
            found[at] = low
    return result
