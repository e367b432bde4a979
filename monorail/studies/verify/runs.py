"""Check run folders against their manifests."""

from dataclasses import dataclass

from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder, RunManifest, StoredFile
from monorail.studies.recount3.plan import STRAND_TRACKS
from monorail.studies.verify.findings import REDO_RUN, Findings
from monorail.system.parallel import ordered_map


@dataclass(frozen=True, slots=True)
class CheckedRun:
    """The parts of a run's manifest that later checks need."""

    folder: RunFolder
    bigwigs: dict[str, StoredFile | None]  # by track, those that the tree links to


def run_names(out: OutputTree, study: str) -> list[str]:
    """List a study's run folders, including those that have lost their manifest."""
    return sorted(path.name for path in (out.root / "runs" / study).glob("[!.]*") if path.is_dir())


def check_runs(
    out: OutputTree, study: str, findings: Findings, threads: int
) -> dict[str, CheckedRun]:
    """Check each run's files, and return the runs that have a manifest, by name."""

    def check(name: str) -> CheckedRun | None:
        folder = out.run(study, name)
        with findings.reading(folder.manifest_path, REDO_RUN):
            manifest = RunManifest.read(folder.manifest_path)
            for file, stored in manifest.files.items():
                findings.compare(folder.path / file, stored, REDO_RUN)
            tracks = ("all", *STRAND_TRACKS) if manifest.strands.is_stranded else ("all",)
            bigwigs = {track: manifest.files.get(folder.bigwig(track).name) for track in tracks}
            return CheckedRun(folder, bigwigs)
        return None

    runs = filter(None, ordered_map(check, run_names(out, study), threads))
    return {run.folder.path.name: run for run in runs}
