"""Query failures: their causes, the runs that each cause failed, and each attempt's log."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, func, select

from monorail.grid.dashboard.history import FAILED_OUTCOMES, Span, of_project
from monorail.grid.leases import is_in
from monorail.grid.schema import Attempt, Input, Node, Project, State, Task

PAGE = 100
_MOST_CAUSES = 50
_LATEST_FAULTS = 6


class NotFound(Exception):
    pass


def project_id(connection: Connection, name: str | None) -> int | None:
    ids = {row.name: row.id for row in connection.execute(select(Project.name, Project.id))}
    if name is not None and name not in ids:
        raise NotFound("There is no such project.")
    return ids.get(name)


def _failed_in(project: int | None) -> list[Any]:
    return [is_in(State.FAILED), *([] if project is None else [Task.project_id == project])]


def causes(connection: Connection, project: int | None) -> Sequence[Row[Any]]:
    """List the commonest causes of failure, each with an example task.

    Links identify a cause by its example, because its text may contain something that must be
    hidden.
    """
    query = (
        select(Task.cause, func.count().label("runs"), func.min(Task.id).label("example"))
        .where(*_failed_in(project))
        .group_by(Task.cause)
        .order_by(func.count().desc(), Task.cause)
    )
    return connection.execute(query.limit(_MOST_CAUSES)).all()


def latest_faults(connection: Connection, span: Span, project: int | None) -> Sequence[Row[Any]]:
    """List the latest failed attempts, which show trouble before any task has used up its tries."""
    latest = (
        select(Attempt.task_id, Attempt.ended, Attempt.outcome, Attempt.node_id)
        .where(span.holds_attempt, Attempt.outcome.in_(FAILED_OUTCOMES), *of_project(project))
        .order_by(Attempt.ended.desc())
        .limit(_LATEST_FAULTS)
        .subquery()
    )
    query = (
        select(latest, Input.run, Node.name.label("node"))
        .join(Input, Input.id == latest.c.task_id)
        .join(Node, Node.id == latest.c.node_id)
    )
    return connection.execute(query.order_by(latest.c.ended.desc())).all()


def failed_like(
    connection: Connection, example: int, project: str | None, after: int
) -> dict[str, Any]:
    """Return one page of the failed tasks that have the same cause as the example."""
    cause = _task(connection, example).cause
    alike = select(Task.id).where(*_failed_in(project_id(connection, project)), Task.cause == cause)
    # Sort here, because with ORDER BY the planner may scan all tasks in the order of their ids.
    ids = sorted(connection.scalars(alike))
    rest = [each for each in ids if each > after]
    query = (
        _TASKS.add_columns(Attempt.error)
        .join(Attempt, Attempt.id == Task.attempt_id)
        .where(Task.id.in_(rest[:PAGE]))
    )
    return {
        "cause": cause,
        "count": len(ids),
        "tasks": connection.execute(query.order_by(Task.id)).all(),
        "has_more": len(rest) > PAGE,
    }


def attempts_of(connection: Connection, task_id: int) -> dict[str, Any]:
    query = (
        select(Attempt, Node.name.label("node"))
        .join(Node)
        .where(Attempt.task_id == task_id)
        .order_by(Attempt.id.desc())
    )
    return {"task": _task(connection, task_id), "attempts": connection.execute(query).all()}


_TASKS = (
    select(Task.id, Task.state, Task.tries, Task.cause, Project.name.label("project"))
    .add_columns(Input.study, Input.run, Input.source)
    .join_from(Task, Input, Input.id == Task.id)
    .join(Project, Project.id == Task.project_id)
)


def _task(connection: Connection, task_id: int) -> Row[Any]:
    if (task := connection.execute(_TASKS.where(Task.id == task_id)).first()) is None:
        raise NotFound("There is no such task.")
    return task
