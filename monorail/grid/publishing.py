"""Publish a finished run: upload it, record it in the database, and move it into place."""

import logging
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from monorail.errors import MonorailError
from monorail.grid.leases import Lease, Leases, Report
from monorail.grid.schema import Outcome
from monorail.grid.stores import NotMounted, Parcel, Store, open_store
from monorail.system.retry import Backoff, TransientError, retry

logger = logging.getLogger(__name__)

_UPLOAD_ATTEMPTS = 3
_RUNS_PER_BATCH = 200


class Finished(NamedTuple):
    parcel: Parcel
    report: Report


def publish(store: Store, leases: Leases, batch: Sequence[Finished]) -> None:
    """Publish a batch of finished runs, and update each report with its final outcome."""
    started = time.monotonic()
    error = _upload(store, [parcel for parcel, _ in batch], pause=leases.backoff / 10)
    for (lease, folder), report in batch:
        report.stage_seconds["transfer"] = round(time.monotonic() - started, 3)
        if error:
            logger.warning("%s: its results stay in %s", lease.label, folder)
            report.outcome, report.error = Outcome.FAULT, error
        if not leases.end(lease, report):
            report.outcome = Outcome.LOST
        try:
            if report.outcome == Outcome.DONE:
                store.place(lease)
                leases.mark_placed(lease)
            else:
                store.discard(lease)
        except NotMounted:
            pass
        except (MonorailError, OSError) as failure:
            logger.warning("%s: left for `grid collect` to put in order: %s", lease.label, failure)
        if not error:
            shutil.rmtree(folder)


def _upload(store: Store, parcels: Sequence[Parcel], pause: float) -> str:
    """Upload the parcels, with retries. Returns an error message, or "" on success."""

    def attempt() -> None:
        try:
            store.upload(parcels)
        except (MonorailError, OSError) as error:
            raise TransientError(str(error)) from error

    try:
        retry(attempt, Backoff(pause, attempts=_UPLOAD_ATTEMPTS))
    except TransientError as error:
        return f"The results could not be uploaded: {error}"
    return ""


class Shipper:
    """Gathers a node's finished runs for the stores that take them in batches."""

    def __init__(self, leases: Leases, on_end: Callable[[Lease, Report], None]) -> None:
        self._leases, self._on_end = leases, on_end
        self._lock = threading.Lock()
        self._waiting: defaultdict[str, list[tuple[float, Finished]]] = defaultdict(list)
        self._held: dict[int, Lease] = {}

    def add(self, finished: Finished) -> None:
        lease = finished.parcel.lease
        with self._lock:
            self._waiting[lease.out].append((time.monotonic(), finished))
            self._held[lease.attempt_id] = lease

    @property
    def held(self) -> list[Lease]:
        """The leases to keep alive, of runs that are waiting or being uploaded."""
        with self._lock:
            return list(self._held.values())

    def ship(self, *, everything: bool = False) -> None:
        for out in list(self._waiting):
            store = open_store(out)
            with self._lock:
                waiting = self._waiting[out]
                is_due = time.monotonic() - waiting[0][0] >= store.batch_seconds
                if not (everything or is_due or len(waiting) >= _RUNS_PER_BATCH):
                    continue
                batch = [finished for _, finished in self._waiting.pop(out)]
            try:
                publish(store, self._leases, batch)
            finally:
                with self._lock:
                    for finished in batch:
                        del self._held[finished.parcel.lease.attempt_id]
            for parcel, report in batch:
                self._on_end(parcel.lease, report)
