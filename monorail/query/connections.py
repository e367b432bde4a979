"""Pool read-only connections to compilations, as opening one takes half of a small query."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monorail.system.stamps import Stamp, stamp_if_present


class Connections:
    """Keeps up to `kept` idle connections for each file, until that file is replaced."""

    def __init__(self, kept: int = 0) -> None:
        self._kept, self._lock = kept, threading.Lock()
        self._idle: dict[Path, list[tuple[Stamp | None, sqlite3.Connection]]] = {}

    @contextmanager
    def to(self, path: Path) -> Iterator[sqlite3.Connection]:
        stamp = stamp_if_present(path)  # If the file is missing, SQLite will say so.
        database = self._take(path, stamp) or sqlite3.connect(
            f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True, check_same_thread=False
        )
        try:
            yield database
        except BaseException:
            database.close()
            raise
        with self._lock:
            if stamp and len(idle := self._idle.setdefault(path, [])) < self._kept:
                idle.append((stamp, database))
            else:
                database.close()

    def _take(self, path: Path, stamp: Stamp | None) -> sqlite3.Connection | None:
        with self._lock:
            while self._idle.get(path):
                opened_at, database = self._idle[path].pop()
                if opened_at == stamp:
                    return database
                database.close()
        return None
