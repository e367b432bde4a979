"""Running the study stages on the studies whose tasks have all ended."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sqlalchemy import Connection, func, literal_column, select

from monorail.errors import MonorailError
from monorail.grid.database import Database
from monorail.grid.leases import Lease, Leases, describe_tasks, is_in
from monorail.grid.references import catalog_of
from monorail.grid.schema import Analysis, Attempt, Input, Project, State, Task
from monorail.grid.stores import open_store
from monorail.reference.catalog import Catalog
from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import record_study
from monorail.studies.stage import Failure, Update
from monorail.studies.stages import finalize

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Collected:
    out: str
    studies: dict[str, Counter[str]]  # every study's tasks, by state
    complete: list[str]
    written: tuple[str, ...]


def collect(
    database: Database, project_id: int, *, threads: int = 1, work: Path | None = None
) -> Collected:
    """Aggregate each study that has a task that is done, and none that is queued or running."""
    described = select(Project.out, Project.source, Analysis.reference_id).join(Analysis)
    project = database.read(lambda c: c.execute(described.where(Project.id == project_id)).one())
    store = open_store(project.out)
    studies = database.read(lambda connection: _states_by_study(connection, project_id))
    complete = [
        study
        for study, tasks in studies.items()
        if tasks[State.DONE] and not tasks[State.QUEUED] and not tasks[State.RUNNING]
    ]
    place_stragglers(database, project_id)
    if not complete:
        return Collected(project.out, studies, [], ())

    out, outdated = store.gather(complete, work), []
    with catalog_of(database, project.reference_id) as (fingerprint, catalog):
        Catalog.open(catalog).copy_to(out.catalog(fingerprint))
    for study in complete:
        outdated += _note_study(database, project_id, project.source, study, out)
    unfinished = studies.keys() - complete
    failed = database.read(lambda connection: _failures(connection, project_id))
    try:
        result = finalize(out, Update(threads, failed, outdated, unfinished))
    except MonorailError:
        store.publish(out)  # One damaged study does not hold back the others.
        raise
    store.publish(out)
    return Collected(project.out, studies, complete, result.written)


def place_stragglers(database: Database, project_id: int) -> None:
    """A runner can die between the commit that makes its run done and the move to OUT/runs."""
    unplaced = describe_tasks().where(
        is_in(State.DONE), Task.placed == literal_column("0"), Task.project_id == project_id
    )
    store_at = cache(open_store)
    for lease in database.read(
        lambda connection: [Lease(*row) for row in connection.execute(unplaced)]
    ):
        store_at(lease.out).place(lease)
        Leases(database).mark_placed(lease)


def _states_by_study(connection: Connection, project_id: int) -> dict[str, Counter[str]]:
    query = select(Input.study, Task.state, func.count()).join(Task, Task.id == Input.id)
    studies: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for study, state, count in connection.execute(
        query.where(Input.project_id == project_id).group_by(Input.study, Task.state)
    ):
        studies[study][state] = count
    return dict(sorted(studies.items()))


def _failures(connection: Connection, project_id: int) -> list[Failure]:
    query = (
        select(Input.study, Input.run, Attempt.error)
        .join(Task, Task.id == Input.id)
        .join(Attempt, Attempt.id == Task.attempt_id)
        .where(Task.project_id == project_id, is_in(State.FAILED))
    )
    return [Failure(*row) for row in connection.execute(query)]


def _note_study(
    database: Database, project_id: int, source: str, study: str, out: OutputTree
) -> list[tuple[str, str]]:
    """Record its metadata. Returns the runs that are not done, and whose folders may be old."""
    query = select(Input.run, Input.sheet_columns, Task.state).join(Task, Task.id == Input.id)
    own = query.where(Input.project_id == project_id, Input.study == study)
    runs = database.read(lambda connection: connection.execute(own).all())
    record_study(out, study, source=source, metadata={run.run: run.sheet_columns for run in runs})
    return [(study, run.run) for run in runs if run.state != State.DONE]
