from sqlalchemy import event, insert

from monorail.grid import projects
from monorail.grid.database import Database
from monorail.grid.schema import Reference
from monorail.sources.run_source import RunSource
from monorail.sources.tasks import Task as RunTask


def new_project(database, name):
    reference = insert(Reference).values(fingerprint=name, organism="", location="", index_bytes=0)
    database.write(lambda connection: connection.execute(reference))
    return projects.ensure_project(database, projects.ProjectSpec(name, 1, name, "sra", "", {}))


def enqueue(database, project, keys):
    runs = [RunTask(study, run, RunSource(())) for study, run in keys]
    return projects.enqueue(database, project, runs)


def test_a_run_is_known_by_project_study_and_name_together(database):
    first, second = new_project(database, "first"), new_project(database, "second")
    keys = [("a", "1"), ("b", "007"), ("é", "it's")]
    assert enqueue(database, first, keys) == {"new": 3}
    assert enqueue(database, first, [*keys, ("a", "007"), ("b", "7")]) == {"known": 3, "new": 2}
    assert enqueue(database, second, keys) == {"new": 3}


def test_work_grows_in_step_with_the_number_of_studies(tmp_path):
    def sqlite_steps(studies):
        database, steps = Database(str(tmp_path / f"{studies}.db")), []
        event.listen(
            database.engine,
            "connect",
            lambda raw, _: raw.set_progress_handler(lambda: steps.append(1), 100),
        )
        database.initialize()
        project, keys = new_project(database, "p"), [(f"s{n}", f"r{n}") for n in range(studies)]
        enqueue(database, project, keys)
        steps.clear()
        enqueue(database, project, keys)
        return len(steps)

    assert sqlite_steps(1000) < 15 * sqlite_steps(100)
