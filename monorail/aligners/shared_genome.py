"""Holding STAR's index in shared memory, so that a machine's runs load it once between them."""

import fcntl
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from monorail.aligners import segments
from monorail.system import tools

logger = logging.getLogger(__name__)


def can_share() -> bool:
    return os.access(segments.RECORDS, os.W_OK)


class SharedGenome:
    """A hold on one index at a time. It is freed when the machine's last hold on it ends.

    Forked children share their parent's hold.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._index: Path | None = None
        self._held = ExitStack()
        self._is_loaded = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def hold(self, index: Path) -> bool:
        """False if it cannot be shared here, and each run must load its own."""
        with self._lock:
            if index != self._index and (star := tools.find(tools.STAR)):
                self.release()
                try:
                    self._join(star.path, index.absolute())
                    self._is_loaded = True
                except OSError as error:
                    self.release()
                    logger.warning("STAR's index cannot be shared here: %s.", error)
                self._index = index
            return self._is_loaded

    def release(self) -> None:
        with self._lock:
            self._index, self._is_loaded = None, False
            self._held.close()

    def _join(self, star: Path, index: Path) -> None:
        # Either this process or the sweeper may be killed, and the other still frees the memory.
        self._held.callback(_sweep)
        sweeper = subprocess.Popen(
            [sys.executable, "-I", "-S", segments.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._held.enter_context(sweeper)
        assert sweeper.stdout is not None
        sweeper.stdout.read()

        key, identity = segments.key_of(index), _identity(index)
        path = segments.record_of(key)
        with segments.taking_turn() as turn:
            segments.sweep()
            is_first = not path.exists()
            if is_first and segments.segments_of(key):
                raise OSError("another program has its place in shared memory")
            if not is_first and path.stat().st_uid != os.geteuid():
                raise OSError("another user holds it")  # Only they could free it.
            record = self._held.enter_context(path.open("xb" if is_first else "rb", buffering=0))
            fcntl.flock(record, fcntl.LOCK_SH)
            if is_first:
                _run_star(star, index, "LoadAndExit", turn)
                if not segments.segments_of(key):
                    _run_star(star, index, "Remove", turn)
                    raise OSError("this STAR puts it where it could not be freed after a kill")
                record.write(identity)
            elif record.read() != identity:
                raise OSError("another index has its place in shared memory")


def _identity(index: Path) -> bytes:
    status = (index / "SA").stat()
    return f"{status.st_dev} {status.st_ino} {status.st_size} {status.st_mtime_ns}".encode()


def _run_star(star: Path, index: Path, action: str, turn: int) -> None:
    """STAR shares the turn, so that if we are killed, the sweep comes after it has done."""
    with tempfile.TemporaryDirectory(prefix="monorail-genome-") as folder:
        Path(folder, "index").symlink_to(index)
        with subprocess.Popen(
            [star, "--genomeDir", "index", "--genomeLoad", action],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[turn],
            process_group=0,
        ) as loader:
            try:
                status = loader.wait()
            except BaseException:
                os.killpg(loader.pid, signal.SIGKILL)
                raise
    if status:
        raise OSError(f"STAR's {action} ended with status {status}")


def _sweep() -> None:
    with suppress(OSError), segments.taking_turn():
        segments.sweep()
