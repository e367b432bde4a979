"""What the tree should hold: the finished runs of each study, and all that shapes its files."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from monorail import __version__
from monorail.aligners.registry import title_of
from monorail.errors import InputError, some_of
from monorail.store.aligners import aligner_of
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder, RunManifest
from monorail.store.run_qc import StrandQC
from monorail.store.study_notes import read_notes, selected_runs
from monorail.studies.recount3.rail_ids import assign_rail_ids, stored_rail_ids

STRAND_TRACKS = ("plus", "minus")

_TREE_REVISION = 3  # Raise it when a study gains files or columns, so that older trees get them.


@dataclass(frozen=True, slots=True)
class PlannedRun:
    """The little that is kept of a manifest, since there may be a million."""

    name: str
    folder: RunFolder
    reference: str
    finished: datetime
    aligner: str | None
    layout: str
    strands: StrandQC
    manifest_digest: str
    metadata: Mapping[str, str]

    @property
    def tracks(self) -> tuple[str, ...]:
        """Those of its bigWigs that the tree has a use for."""
        return ("all", *STRAND_TRACKS) if self.strands.is_stranded else ("all",)

    @property
    def has_changed(self) -> bool:
        return not self.folder.is_finished or _manifest_digest(self.folder) != self.manifest_digest


@dataclass(frozen=True)
class StudyPlan:
    name: str
    source: str
    runs: Sequence[PlannedRun]  # by name
    rail_ids: Mapping[str, int]

    @property
    def reference(self) -> str:
        return self.runs[0].reference

    @property
    def runs_by_reference(self) -> dict[str, list[str]]:
        labels = defaultdict(list)
        for run in self.runs:
            labels[run.reference].append(f"{self.name}/{run.name}")
        return labels

    @cached_property
    def stranded_runs(self) -> list[PlannedRun]:
        return [run for run in self.runs if run.strands.is_stranded]

    @cached_property
    def date(self) -> datetime:
        return max(run.finished for run in self.runs)

    @cached_property
    def digest(self) -> str:
        """Changes whenever the study's files would. Manifests hold their runs' checksums."""
        runs = [[r.name, r.manifest_digest, self.rail_ids[r.name], r.metadata] for r in self.runs]
        content = json.dumps([__version__, _TREE_REVISION, self.source, runs])
        return hashlib.sha256(content.encode()).hexdigest()


def plan_study(
    out: OutputTree, study: str, leave_out: Collection[tuple[str, str]] = ()
) -> StudyPlan | None:
    """Plan a study, or return None if no run of it belongs in the tree.

    New runs get their rail ids here.
    """
    notes = read_notes(out, study)
    runs = [
        _plan_run(folder, notes.metadata.get(folder.path.name, {}))
        for folder in selected_runs(out, study, notes)
        if (study, folder.path.name) not in leave_out
    ]
    ids = assign_rail_ids(out, study, [run.name for run in runs])
    return StudyPlan(study, notes.source, runs, ids) if runs else None


def study_digest(out: OutputTree, study: str) -> str | None:
    """Return the digest of the study's plan, or None if it has no plan yet. Nothing is written."""
    names = {folder.path.name for folder in selected_runs(out, study)}
    plan = plan_study(out, study) if names <= stored_rail_ids(out, study).keys() else None
    return plan.digest if plan else None


def _plan_run(folder: RunFolder, metadata: Mapping[str, str]) -> PlannedRun:
    digest = _manifest_digest(folder)
    manifest = RunManifest.read(folder.manifest_path)
    return PlannedRun(
        name=require_safe_name(folder.path.name, f"a run name in {folder.path.parent}"),
        folder=folder,
        reference=manifest.reference_fingerprint,
        finished=manifest.finished,
        aligner=manifest.aligner and title_of(manifest.aligner),
        layout=manifest.layout,
        strands=manifest.strands,
        manifest_digest=digest,
        metadata=metadata,
    )


def _manifest_digest(folder: RunFolder) -> str:
    return hashlib.sha256(folder.manifest_path.read_bytes()).hexdigest()


def require_one_reference(out: OutputTree, users: Mapping[str, Sequence[str]]) -> None:
    """Even separate studies must agree, since they share the tree's annotation files."""
    by_aligner = defaultdict[str, list[str]](list)
    for fingerprint, names in users.items():
        by_aligner[title_of(aligner_of(fingerprint))] += names
    if len(by_aligner) > 1:
        groups = "; ".join(f"{key} for {some_of(names)}" for key, names in by_aligner.items())
        raise InputError.at(
            out.root / "runs",
            f"these runs were made with different aligners and cannot be mixed: {groups}",
            "Move those of one aligner to another output folder",
        )
    if len(users) > 1:
        groups = "; ".join(f"{key[:12]} for {some_of(names)}" for key, names in users.items())
        raise InputError.at(
            out.root / "runs",
            f"these runs were made with different references and cannot be mixed: {groups}",
            "Redo them with one reference, or move some to another output folder",
        )
