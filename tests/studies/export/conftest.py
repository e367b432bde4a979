import pytest

from monorail.store.output_tree import OutputTree
from monorail.store.study_notes import record_study
from monorail.studies.recount3.tree import aggregate
from tests.studies.recount3.conftest import catalog, out, serve
from tests.support.synthetic_runs import add_run

__all__ = ["catalog", "out", "serve"]

RUNS = {"S1": ["a", "b", "c"], "S.2": ["d", "e"]}


@pytest.fixture(scope="session")
def two_studies(tmp_path_factory, catalog):
    """A read-only output folder, and the truth of each run."""
    out, truths = OutputTree(tmp_path_factory.mktemp("export") / "my [results]"), {}
    for study, runs in RUNS.items():
        for run in runs:
            truths[run] = add_run(out, catalog, study, run, seed=len(truths) + 3)
    record_study(out, "S1", source="sra", metadata={"a": {"dose": "1"}, "b": {"dose": "2.5"}})
    record_study(out, "S.2", source="lab", metadata={"d": {"tissue": "lung"}})
    aggregate(out)
    return out, truths


@pytest.fixture
def downloads(shared, tmp_path):
    """A copy of files that the original made."""
    folder = tmp_path / "downloads"
    folder.mkdir()
    for path in (shared / "data" / "recount3").glob("*.gz"):
        (folder / path.name).write_bytes(path.read_bytes())
    return folder
