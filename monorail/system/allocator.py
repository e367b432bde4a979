"""Tuning the C allocator, for commands that make and drop buffers of megabytes all the time."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for mallopt


def reuse_freed_memory() -> None:
    """glibc would give each buffer back to the kernel, and fault its pages in for the next."""
    with suppress(AttributeError):  # Not every C library has it.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)
