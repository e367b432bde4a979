"""cohort.json, which says what a study's cohort files were written from."""

from pathlib import Path

from monorail.errors import InputError
from monorail.store.manifests import VersionedRecord
from monorail.store.output_tree import OutputTree
from monorail.studies.cohort.settings import CohortSettings

RECORD = "cohort.json"


class CohortRecord(VersionedRecord):
    monorail: str
    reference_fingerprint: str
    settings: CohortSettings
    runs: int
    runs_digest: str  # of their names and manifests, which hold their files' checksums
    files: dict[str, int]  # name: size


def cohort_folder(out: OutputTree, study: str) -> Path:
    return out.root / "cohort" / study


def intact_record(folder: Path) -> CohortRecord | None:
    """Return the folder's record, if every file that it lists is there at its size."""
    try:
        found = CohortRecord.read(folder / RECORD)
        is_intact = all((folder / name).stat().st_size == n for name, n in found.files.items())
    except (InputError, OSError):
        return None
    return found if is_intact else None
