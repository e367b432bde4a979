"""Turning what Snakemake says of its jobs into the progress of runs."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from monorail.workflow import paths
from monorail.workflow.driver.progress import Event
from monorail.workflow.failures import cause_in
from monorail.workflow.jobs.batch import events_of
from monorail.workflow.plan import Plan

News = Iterator[tuple[Event, str]]  # Each event comes with the label of its run.


class _BatchEvents:
    """Follows a batch's file of events, through all of its jobs and their tries."""

    def __init__(self, path: Path, mark: str) -> None:
        self._path, self._mark, self._offset = path, mark, 0
        self._at_work: set[str] = set()

    def news(self) -> News:
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._offset)
            for line in file:
                if not line.endswith(b"\n"):
                    return
                self._offset += len(line)
                event, label = line.decode().split()
                self._at_work.discard(label := label + self._mark)
                if event == Event.RUN_STARTED:
                    self._at_work.add(label)
                yield Event(event), label

    def last_news(self) -> News:
        """Yield the news of a job that has ended. Any runs still at work were killed with it."""
        yield from self.news()
        while self._at_work:
            yield Event.RUN_FAILED, self._at_work.pop()


class JobEvents:
    def __init__(self, plans: Sequence[Plan], home: Path) -> None:
        self._home = home
        self._rules = {
            f"{plan.rule_prefix}{step}_{unit}": (plan, step == "fetch")
            for plan in plans
            for step in ("fetch", "summarize")
            for unit in ("run", "batch")
        }
        self._events_at = cache(_BatchEvents)
        self._batches: dict[int, _BatchEvents] = {}  # by job, as are the next two
        self._runs: dict[int, tuple[str, bool]] = {}  # a label, and whether the job fetches
        self._failed: dict[int, dict[str, Any]] = {}
        self._started: dict[int, dict[str, Any]] = {}

    def news(self, message: dict[str, Any] | None) -> News:
        if message and message["event"] == "job_info":
            yield from self._start(message)
        elif message and message["event"] in ("job_finished", "job_error"):
            yield from self._end(message["job"], has_failed=message["event"] == "job_error")
        for batch in self._batches.values():
            yield from batch.news()

    def _start(self, message: dict[str, Any]) -> News:
        job, wildcards = message["job"], message["wildcards"]
        self._started[job] = message
        self._failed.pop(job, None)
        if message["rule"] not in self._rules:
            return
        plan, fetches = self._rules[message["rule"]]
        mark = f" ({plan.out.root.name})" if plan.derived_name else ""
        if "batch" in wildcards:
            path = events_of(plan.out.root / paths.BATCH_LIST.format(**wildcards))
            self._batches[job] = self._events_at(path, mark)
        else:
            self._runs[job] = f"{wildcards['study']}/{wildcards['run']}{mark}", fetches
            yield Event.FETCH_STARTED if fetches else Event.RUN_STARTED, self._runs[job][0]

    def _end(self, job: int, *, has_failed: bool) -> News:
        if (started := self._started.pop(job, None)) and has_failed:
            self._failed[job] = started
        if job in self._batches:
            yield from self._batches.pop(job).last_news()
        elif job in self._runs:
            label, fetches = self._runs.pop(job)
            if has_failed or not fetches:
                yield Event.RUN_FAILED if has_failed else Event.RUN_FINISHED, label

    def failed_jobs(self) -> dict[Path, str]:
        """Describe each job whose last try failed, by its log."""
        described = {}
        for job in self._failed.values():
            for log in (self._home / name for name in job["logs"]):
                described[log] = f"{job['rule']}: {cause_in(log)}\n  log: {log}"
        return described
