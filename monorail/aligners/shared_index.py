"""Holding an aligner's index in shared memory, so that the runs on a machine load it only once."""

import logging
import os
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from monorail.aligners.registry import ALIGNERS
from monorail.reference.folder import Reference

logger = logging.getLogger(__name__)


def can_share() -> bool:
    """Return whether this machine lets this user keep things in shared memory."""
    return os.access("/dev/shm", os.W_OK)


class SharedIndex:
    """A hold on one index at a time. The memory is freed when the machine's last hold ends.

    Threads may share an instance, and forked children share their parent's hold.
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

    def hold(self, reference: Reference) -> bool:
        """Load or join the reference's index. Returns False if each run must load its own."""
        aligner = ALIGNERS[reference.aligner]
        if not (aligner.shares_index and aligner.is_installed()):
            return False
        with self._lock:
            if reference.index != self._index:
                self.release()
                try:
                    self._held.enter_context(aligner.hold_index(reference.index.absolute()))
                    self._is_loaded = True
                except OSError as error:
                    logger.warning("%s's index cannot be shared here: %s.", aligner.title, error)
                self._index = reference.index
            return self._is_loaded

    def release(self) -> None:
        with self._lock:
            self._index, self._is_loaded = None, False
            self._held.close()
