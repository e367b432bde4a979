"""Keep counts of the tasks in each state, so that no query has to count the tasks themselves."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from sqlalchemy import Connection, func, select, update

from monorail.grid.schema import COUNT_SHARDS, Project, State, TaskCounts

Change = tuple[int, int, str | None, str]  # project, task, the state before if any, the new state


def record_changes(connection: Connection, changes: Iterable[Change]) -> None:
    """Update the counts for these changes of state.

    Call it once, as the last step of a transaction, so that rows are locked briefly and always in
    the same order.
    """
    deltas: defaultdict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    for project, task, before, after in changes:
        delta = deltas[project, task % COUNT_SHARDS]
        delta[after] += 1
        if before:
            delta[before] -= 1
    for (project, shard), delta in sorted(deltas.items()):
        connection.execute(
            update(TaskCounts)
            .where(TaskCounts.project_id == project, TaskCounts.shard == shard)
            .values({str(state): getattr(TaskCounts, state) + n for state, n in delta.items()})
        )


def counts_by_project(connection: Connection) -> dict[str, dict[str, int]]:
    sums = [func.sum(getattr(TaskCounts, state)) for state in State]
    query = select(Project.name, *sums).join(TaskCounts).group_by(Project.name)
    return {
        name: {state.value: int(count) for state, count in zip(State, counts, strict=True)}
        for name, *counts in connection.execute(query.order_by(Project.name))
    }


def total_counts(by_project: dict[str, dict[str, int]]) -> dict[str, int]:
    return {state.value: sum(each[state] for each in by_project.values()) for state in State}
