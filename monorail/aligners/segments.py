"""The shared memory that STAR leaves behind, and the records of who still wants it.

A segment outlives every process. So each that we load has a record, a file on which its users hold
a shared lock. The kernel ends those locks however a user dies, and a sweep frees what none holds.
As a program, this waits for its standard input to close and then sweeps.
"""

import ctypes
import fcntl
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Like the segments, it is emptied by a restart, and containers share it when they share them.
RECORDS = Path("/dev/shm")
_PREFIX = "monorail-genome-"
_IPC_RMID = 0
_libc = ctypes.CDLL(None)


def key_of(index: Path) -> int:
    """STAR takes 32 bits of the folder's inode, so two indexes can have the same."""
    return ctypes.c_int32(index.stat().st_ino).value


def record_of(key: int) -> Path:
    return RECORDS / f"{_PREFIX}{key}"


def segments_of(key: int) -> list[int]:
    """STAR makes two: the index, and under the next key a counter of its users."""
    found = (_libc.shmget(each, ctypes.c_size_t(0), 0) for each in (key, key + 1))
    return [segment for segment in found if segment >= 0]


@contextmanager
def taking_turn() -> Iterator[int]:
    """One process at a time loads, joins or sweeps. A child can inherit the descriptor."""
    descriptor = os.open(RECORDS, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


def sweep() -> None:
    """Free each of this user's indexes that nobody holds. Call it while `taking_turn`."""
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
    # A scheduler signals all of a job's processes, and this one must be the last to go.
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    os.close(sys.stdout.fileno())  # Ready.
    sys.stdin.buffer.read()
    with taking_turn():
        sweep()
