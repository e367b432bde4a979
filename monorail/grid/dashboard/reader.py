"""Read the database for any number of viewers, caching so that its load stays small."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection

from monorail.errors import MonorailError
from monorail.grid.dashboard.overview import Overview, overview
from monorail.grid.database import Database

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

# An answer is cached for at least this many times as long as it took to compute.
_REST_FACTOR = 10
# These force joins through indexes. With a million tasks, that is over twice as fast as the
# planner's own choice.
_POSTGRESQL_SETTINGS = """
    SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
    SET LOCAL enable_hashjoin = off;
    SET LOCAL enable_mergejoin = off;
    SET LOCAL jit = off
"""


class Outage(Exception):
    pass


class Reader:
    def __init__(self, database: Database, fresh_seconds: float) -> None:
        self._database, self._fresh_seconds = database, fresh_seconds
        self._kept: dict[tuple[str | None, float], tuple[float, Overview]] = {}
        self._turn = threading.Lock()
        self._down_until = 0.0

    def overview(self, project: str | None, seconds: float) -> Overview:
        with self._turn:
            started = time.monotonic()
            self._kept = {key: kept for key, kept in self._kept.items() if kept[0] > started}
            if (project, seconds) not in self._kept:
                found = self.read(lambda connection: overview(connection, project, seconds))
                took = time.monotonic() - started
                life = self._fresh_seconds and max(self._fresh_seconds, _REST_FACTOR * took)
                self._kept[project, seconds] = started + took + life, found
            return self._kept[project, seconds][1]

    def read(self, work: Callable[[Connection], Result]) -> Result:
        def in_snapshot(connection: Connection) -> Result:
            if not self._database.is_sqlite:
                connection.exec_driver_sql(_POSTGRESQL_SETTINGS)
            return work(connection)

        if time.monotonic() < self._down_until:
            raise Outage
        try:
            result = self._database.read(in_snapshot)
        except MonorailError as error:
            if not self._down_until:
                logger.warning("%s", error)
            self._down_until = time.monotonic() + self._fresh_seconds
            raise Outage from None
        self._down_until = 0
        return result
