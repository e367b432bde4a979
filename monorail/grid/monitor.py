"""Send events for people and dashboards. They go in the background, and may be dropped."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self

from sqlalchemy import insert

from monorail.grid.counts import counts_by_project, total_counts
from monorail.grid.database import Database
from monorail.grid.schema import Event

logger = logging.getLogger(__name__)

Events = list[dict[str, Any]]  # rows of the table of events

_MOST_HELD = 10_000


class Monitor:
    def __init__(self, database: Database, node_id: int | None = None) -> None:
        self._database, self._node_id = database, node_id
        self._outlets = [_Outlet("the database", self._record, every=2, grace=5)]
        if group := os.environ.get("MONORAIL_CLOUDWATCH_GROUP", "").strip():
            from monorail.grid.cloudwatch import Logs, Metrics

            metrics = Metrics(group, lambda: total_counts(database.read(counts_by_project)))
            self._outlets += [
                _Outlet("CloudWatch Logs", Logs(group, node_id).send, every=10, grace=3),
                _Outlet("CloudWatch Metrics", metrics.send, every=60, grace=3),
            ]

    def __enter__(self) -> Self:
        for outlet in self._outlets:
            outlet.start()
        return self

    def __exit__(self, *_: object) -> None:
        closed = time.monotonic()
        for outlet in self._outlets:
            outlet.closing.set()
        for outlet in self._outlets:
            outlet.join(max(0, closed + outlet.grace - time.monotonic()))

    def emit(self, kind: str, **details: Any) -> None:
        event = {"time": time.time(), "kind": kind, "node_id": self._node_id, "details": details}
        for outlet in self._outlets:
            outlet.unsent.append(event)

    def _record(self, events: Events) -> None:
        if events:
            self._database.write(lambda connection: connection.execute(insert(Event), events))


class _Outlet(threading.Thread):
    """A thread and a buffer for one destination, so that one that hangs delays nothing else."""

    def __init__(
        self, name: str, send: Callable[[Events], None], *, every: float, grace: float
    ) -> None:
        """Prepare to send every `every` seconds. On closing, the last send gets `grace` seconds."""
        super().__init__(name=name, daemon=True)
        self._send, self._every, self.grace = send, every, grace
        self.unsent: deque[dict[str, Any]] = deque(maxlen=_MOST_HELD)
        self.closing = threading.Event()

    def run(self) -> None:
        is_closing = is_down = False
        while not is_closing:
            is_closing = self.closing.wait(self._every)
            events = [self.unsent.popleft() for _ in range(len(self.unsent))]
            try:
                self._send(events)
            except Exception as error:  # Monitoring must never fail a run.
                if not is_down:
                    logger.warning("Events are not reaching %s: %s", self.name, error)
                is_down = True
            else:
                is_down = is_down and not events
