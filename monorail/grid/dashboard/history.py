"""Reconstruct the recent past from attempts, nodes and the current counts.

Events are not used, because they may be dropped. An index on time bounds every query.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median, quantiles
from typing import Any

from sqlalchemy import Connection, Integer, Row, case, cast, func, select

from monorail.grid.schema import Attempt, Node, Outcome, Project, State, Task

STEPS = 48
MOST_ATTEMPTS = 200_000
STAGES = ("reference", "fetch", "summarize", "transfer")
FAILED_OUTCOMES = (Outcome.BAD_INPUT, Outcome.FAULT, Outcome.LOST)
_TIMED_ATTEMPTS = 1_000


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    is_cut_short: bool  # to keep to MOST_ATTEMPTS

    @property
    def step(self) -> float:
        return (self.end - self.start) / STEPS

    @property
    def edges(self) -> list[float]:
        return [self.start + n * self.step for n in range(STEPS + 1)]

    @property
    def holds_attempt(self) -> Any:
        return Attempt.ended.between(self.start, self.end)


def span_until(connection: Connection, end: float, seconds: float) -> Span:
    """Return the last `seconds`, shortened if the grid is younger or had too many attempts."""
    born = connection.scalar(select(func.min(Project.created))) or 0
    start = min(max(end - seconds, born), end - 1)
    latest = select(Attempt.ended).where(Attempt.ended >= start).order_by(Attempt.ended.desc())
    cut = connection.scalar(latest.offset(MOST_ATTEMPTS).limit(1))
    return Span(min(cut or start, end - 1), end, cut is not None)


def tallies(connection: Connection, span: Span) -> Sequence[Row[Any]]:
    """Count the attempts that ended, for each project and time step that had any."""
    position = (Attempt.ended - span.start) / span.step
    # A cast rounds down on SQLite, and to the nearest on PostgreSQL.
    whole = position if connection.dialect.name == "sqlite" else func.floor(position)
    step = cast(whole, Integer).label("step")
    is_last = Task.attempt_id == Attempt.id

    def count(condition: Any) -> Any:
        return func.count(case((condition, 1)))

    query = (
        select(
            Task.project_id,
            step,
            count(is_last & (Task.state == State.DONE)).label("done"),
            count(is_last & (Task.state == State.FAILED)).label("failed"),
            count(Attempt.outcome.in_(FAILED_OUTCOMES)).label("faults"),
            func.sum(Attempt.fetched_bytes).label("fetched_bytes"),
            func.sum(Attempt.ended - Attempt.started).label("busy_seconds"),
            func.min(Attempt.started).label("first_start"),
        )
        .join_from(Attempt, Task)
        .where(span.holds_attempt)
        .group_by(Task.project_id, step)
    )
    return connection.execute(query).all()


def per_step(rows: Sequence[Row[Any]], column: str) -> list[float]:
    sums = [0.0] * STEPS
    for row in rows:
        sums[min(row.step, STEPS - 1)] += float(getattr(row, column))
    return sums


def depths(span: Span, rows: Sequence[Row[Any]], unfinished: int, created: float) -> list[float]:
    """Return a project's number of unfinished tasks at each edge of the span.

    That is the current number plus the tasks that have ended since.
    """
    done, failed = per_step(rows, "done"), per_step(rows, "failed")
    return [
        unfinished + sum(done[n:]) + sum(failed[n:]) if edge + span.step > created else 0
        for n, edge in enumerate(span.edges)
    ]


def stage_times(connection: Connection, span: Span, project_id: int | None) -> dict[str, Any]:
    """Return the median and 90th percentile of each stage's time, over the latest successes."""
    query = (
        select(Attempt.stage_seconds)
        .where(span.holds_attempt, Attempt.outcome == Outcome.DONE, *of_project(project_id))
        .order_by(Attempt.ended.desc())
    )
    timed = connection.scalars(query.limit(_TIMED_ATTEMPTS)).all()
    found = {}
    for stage in STAGES:
        if times := [each[stage] for each in timed if stage in each]:
            slow = quantiles(times, n=10, method="inclusive")[-1] if times[1:] else times[0]
            found[stage] = {"median": median(times), "slow": slow}
    return found


def of_project(project_id: int | None) -> list[Any]:
    """Return a condition that selects a project's attempts.

    It is a subquery because with a join, the planner may start from the tasks.
    """
    owner = select(Task.project_id).where(Task.id == Attempt.task_id).correlate(Attempt)
    return [] if project_id is None else [owner.scalar_subquery() == project_id]


@dataclass(frozen=True)
class NodeUse:
    counts: list[float]  # the mean number of nodes in each step
    hours: float
    cost: float


def node_use(connection: Connection, span: Span, live_since: float) -> NodeUse:
    is_live = (Node.ending == "") & (Node.last_seen > live_since)
    lives = select(Node.started, case((is_live, span.end), else_=Node.last_seen), Node.hourly_cost)
    recent = lives.where(Node.last_seen > min(span.start, live_since))
    counts, hours, cost = [0.0] * STEPS, 0.0, 0.0
    for started, ended, hourly_cost in connection.execute(recent):
        first = (max(started, span.start) - span.start) / span.step
        last = (min(ended, span.end) - span.start) / span.step
        for n in range(int(first), min(int(last) + 1, STEPS)):
            counts[n] += max(0, min(last, n + 1) - max(first, n))
        own_hours = max(0, last - first) * span.step / 3600
        hours, cost = hours + own_hours, cost + own_hours * hourly_cost
    return NodeUse(counts, hours, cost)
