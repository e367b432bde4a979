"""Finding and freeing the shared memory segments that STAR leaves behind.

A segment outlives every process. So each one that we load has a record: a file on which its users
hold a shared lock. The kernel releases those locks however a user dies, and a sweep frees the
segments that nobody holds. Run as a program, this module waits for its standard input to close and
then sweeps. It imports only the standard library for that reason.
"""

import ctypes
import fcntl
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Like the segments, this folder is emptied by a restart and is shared by `--ipc=host` containers.
RECORDS = Path("/dev/shm")
_PREFIX = "monorail-genome-"
_IPC_RMID = 0
_libc = ctypes.CDLL(None)


def key_of(index: Path) -> int:
    """Return STAR's key for the index: 32 bits of the folder's inode, which may not be unique."""
    return ctypes.c_int32(index.stat().st_ino).value


def record_of(key: int) -> Path:
    return RECORDS / f"{_PREFIX}{key}"


def segments_of(key: int) -> list[int]:
    """Return the ids of the index's segment and of its user counter, which has the next key."""
    found = (_libc.shmget(each, ctypes.c_size_t(0), 0) for each in (key, key + 1))
    return [segment for segment in found if segment >= 0]


@contextmanager
def exclusively() -> Iterator[int]:
    """Take the lock for loading, joining or sweeping, and yield its file descriptor."""
    descriptor = os.open(RECORDS, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


def sweep() -> None:
    """Free each of this user's indexes that nobody holds. Call it inside `exclusively`."""
    for path in RECORDS.glob(f"{_PREFIX}*"):
        with suppress(OSError, ValueError):
            if path.lstat().st_uid != os.geteuid():
                continue
            with path.open("rb") as record:
                fcntl.flock(record, fcntl.LOCK_EX | fcntl.LOCK_NB)
                for segment in segments_of(int(path.name.removeprefix(_PREFIX))):
                    _libc.shmctl(segment, _IPC_RMID, None)
                path.unlink()


if __name__ == "__main__":
    # A scheduler signals all of a job's processes, and this one must outlive the others.
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    os.close(sys.stdout.fileno())  # This tells the parent that the signals are now ignored.
    sys.stdin.buffer.read()
    with exclusively():
        sweep()
