"""Tune the C allocator for commands that constantly allocate and free large buffers."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for mallopt


def reuse_freed_memory() -> None:
    """Make glibc keep freed buffers.

    By default it returns each one to the kernel, and the next one then has to fault its pages in
    again.
    """
    with suppress(AttributeError):  # Not every C library has mallopt.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)
