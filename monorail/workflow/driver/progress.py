"""What a user sees while runs are at work: a live display on a terminal, else plain lines."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from enum import StrEnum

logger = logging.getLogger(__name__)

_MAX_RUNS_SHOWN = 10


class Event(StrEnum):
    FETCH_STARTED = "fetching"
    RUN_STARTED = "started"
    RUN_FINISHED = "finished"
    RUN_FAILED = "failed"


class PlainProgress:
    def __init__(self, total: int) -> None:
        self._total = total
        self._started: dict[str, float] = {}
        self._ended: set[str] = set()  # A set, because Snakemake may try a run again.

    def update(self, event: Event, label: str) -> None:
        if event in (Event.FETCH_STARTED, Event.RUN_STARTED):
            self._started[label] = time.monotonic()
            self._ended.discard(label)
            self._show_start(label, event)
        elif event in (Event.RUN_FINISHED, Event.RUN_FAILED):
            now = time.monotonic()
            taken = timedelta(seconds=round(now - self._started.pop(label, now)))
            self._ended.add(label)
            self._total = max(self._total, len(self._ended))  # Forced runs were not pending.
            line = f"[{len(self._ended)}/{self._total}] {label} {event} after {taken}"
            self._show_end(label, line, failed=event == Event.RUN_FAILED)

    def _show_start(self, label: str, event: Event) -> None:
        logger.info("%s %s", label, event)

    def _show_end(self, label: str, line: str, *, failed: bool) -> None:
        logger.info("%s", line)


class LiveProgress(PlainProgress):
    """A bar for all runs, and below it a line for each that is at work."""

    def __init__(self, total: int) -> None:
        from rich import console, progress

        super().__init__(total)
        self.display = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn("{task.completed}/{task.total}"),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True, highlight=False),
            refresh_per_second=4,
            transient=True,
            redirect_stdout=False,
        )
        self._overall = self.display.add_task("Runs", total=total)
        self._tasks: dict[str, progress.TaskID] = {}

    def _show_start(self, label: str, event: Event) -> None:
        if label in self._tasks:
            self.display.remove_task(self._tasks.pop(label))
        if len(self._tasks) < _MAX_RUNS_SHOWN:
            stage = " (fetching)" if event == Event.FETCH_STARTED else ""
            self._tasks[label] = self.display.add_task(f"  {label}{stage}", total=None)
        self.display.start()

    def _show_end(self, label: str, line: str, *, failed: bool) -> None:
        if label in self._tasks:
            self.display.remove_task(self._tasks.pop(label))
        self.display.update(self._overall, completed=len(self._ended))
        self.display.console.print(line, style="red" if failed else "green", markup=False)


@contextmanager
def show_progress(total: int) -> Iterator[PlainProgress]:
    if not sys.stderr.isatty():
        yield PlainProgress(total)
        return
    live = LiveProgress(total)
    try:
        yield live
    finally:
        if live.display.live.is_started:
            live.display.stop()
