"""Store a sample sheet's information about a study in the output folder, for aggregation."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from monorail.errors import InputError
from monorail.store.manifests import VersionedRecord
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import COMMON_TABLES
from monorail.store.run_folder import RunFolder
from monorail.system.atomic import locked

DEFAULT_SOURCE = "sra"


class StudyNotes(VersionedRecord):
    source: str
    metadata: dict[str, dict[str, str]]  # by run, then by column
    left_out: tuple[str, ...] = ()  # finished runs that a selection keeps out of the tree

    def updated(
        self,
        source: str,
        metadata: Mapping[str, Mapping[str, str]],
        left_out: Collection[str] | None = None,
    ) -> "StudyNotes":
        """Return the notes that `record_study` would write for these arguments."""
        merged = {**self.metadata, **metadata}
        by_run = {run: dict(sorted(merged[run].items())) for run in sorted(merged)}
        unwanted = set(self.left_out) - metadata.keys() if left_out is None else left_out
        return StudyNotes(source=source, metadata=by_run, left_out=tuple(sorted(unwanted)))


def require_source_name(source: str) -> None:
    require_safe_name(source, "a source name")
    if source.lower() in COMMON_TABLES:
        raise InputError(f"{source!r} names a recount3 table. Choose another source name.")


def notes_path(out: OutputTree, study: str) -> Path:
    return out.state / "studies" / f"{require_safe_name(study, 'a study name')}.json"


def read_notes(out: OutputTree, study: str) -> StudyNotes:
    """Read a study's notes. If no sheet has described it, it belongs to the default source."""
    path = notes_path(out, study)
    return (
        StudyNotes.read(path) if path.exists() else StudyNotes(source=DEFAULT_SOURCE, metadata={})
    )


def selected_runs(
    out: OutputTree, study: str, notes: StudyNotes | None = None
) -> Iterator[RunFolder]:
    """Yield the finished runs that belong in the study's results."""
    left_out = set((notes or read_notes(out, study)).left_out)
    return (folder for folder in out.finished_runs(study) if folder.path.name not in left_out)


def require_selected(out: OutputTree, study: str) -> None:
    """Refuse a study that has finished runs, if a selection leaves all of them out."""
    if any(out.finished_runs(study)) and not any(selected_runs(out, study)):
        problem = f"an earlier --sheet has left out every run of {study}"
        raise InputError.at(out.root, problem, "Run `monorail aggregate` with --all or --sheet")


def record_study(
    out: OutputTree,
    study: str,
    *,
    source: str,
    metadata: Mapping[str, Mapping[str, str]],
    left_out: Collection[str] | None = None,
) -> Path:
    """Record a study's source and these runs' metadata. Other runs keep theirs.

    Unless `left_out` says otherwise, these runs are selected and the others stay as they were.
    The file is left untouched if this changes nothing.
    """
    require_source_name(source)
    path = notes_path(out, study)
    with locked(path.with_name(f".{path.name}.lock")):
        read_notes(out, study).updated(source, metadata, left_out).write(path)
    return path


def leave_out(out: OutputTree, study: str, runs: Collection[str]) -> bool:
    """Keep just these runs out of the study's results. Returns whether that is a change."""
    notes = read_notes(out, study)
    if set(runs) == set(notes.left_out):
        return False
    record_study(out, study, source=notes.source, metadata={}, left_out=runs)
    return True


def follow_selection(derived: OutputTree, parent: OutputTree) -> bool:
    """Leave out the runs that the parent lacks or leaves out. Returns whether that is a change."""
    has_changed = False
    for study in derived.studies():
        finished = {folder.path.name for folder in derived.finished_runs(study)}
        selected = {folder.path.name for folder in selected_runs(parent, study)}
        has_changed |= leave_out(derived, study, finished - selected)
    return has_changed
