"""The integer by which recount3 files know a run. Once given, it is never changed or reused.

Each study has a file of its own, so that one study's job does not read a million ids.
"""

from collections.abc import Collection
from pathlib import Path

from monorail.store.manifests import VersionedRecord
from monorail.store.output_tree import OutputTree
from monorail.system.atomic import locked

# Nine digits sort alike as numbers and as text, which is how R merges tables. They are also
# unlikely to be a run's name, which the Python client looks up together with the ids.
FIRST_RAIL_ID = 100_000_001


class RailIds(VersionedRecord):
    study: str
    ids: dict[str, int]  # by run


def assign_rail_ids(out: OutputTree, study: str, runs: Collection[str]) -> dict[str, int]:
    """Give ids to the runs that have none, in the order of their names. Returns the study's."""
    folder = out.state / "rail_ids"
    if (ids := _read(folder, study)).keys() >= set(runs):
        return ids
    if parent := out.parent:  # The two share a tree, in which an id must mean one run.
        ids = assign_rail_ids(parent, study, runs)
        RailIds(study=study, ids=ids).write(_path(folder, study))
        return ids
    with locked(folder / ".lock"):
        # A copy of the file with the highest id. It is written first, so a kill loses no id.
        newest_path = folder / "newest.json"
        if newest_path.exists():
            newest = RailIds.read(newest_path)
            newest.write(_path(folder, newest.study))
            last = max(newest.ids.values())
        else:
            every = map(RailIds.read, _path(folder, study).parent.glob("*.json"))
            last = max((max(each.ids.values()) for each in every), default=FIRST_RAIL_ID - 1)
        ids = _read(folder, study)
        if new := sorted(set(runs) - ids.keys()):
            ids |= {run: rail_id for rail_id, run in enumerate(new, last + 1)}
            for path in newest_path, _path(folder, study):
                RailIds(study=study, ids=ids).write(path)
    return ids


def stored_rail_ids(out: OutputTree, study: str) -> dict[str, int]:
    return _read(out.state / "rail_ids", study)


def _path(folder: Path, study: str) -> Path:
    return folder / "studies" / f"{study}.json"


def _read(folder: Path, study: str) -> dict[str, int]:
    path = _path(folder, study)
    return RailIds.read(path).ids if path.exists() else {}
