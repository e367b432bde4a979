"""Where things are in an output folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from monorail.store.run_folder import RunFolder, refuse_other_aligner

_SECOND_PASS = "second-pass"


@dataclass(frozen=True)
class OutputTree:
    root: Path

    @property
    def recount3(self) -> Path:
        return self.root / "recount3"

    @property
    def state(self) -> Path:
        """Monorail's own records. They belong with the results and move with them."""
        return self.root / "state"

    @property
    def receipts(self) -> Path:
        """A record of each study in the recount3 tree."""
        return self.state / "aggregated"

    @property
    def second_pass(self) -> "OutputTree":
        """The results of `--cohort`: an output folder of its own."""
        return OutputTree(self.root / _SECOND_PASS)

    @property
    def first_pass(self) -> "OutputTree | None":
        """The folder whose second pass this is."""
        root = self.root.resolve()
        outer = OutputTree(root.parent)
        return outer if root.name == _SECOND_PASS and outer.state.is_dir() else None

    def catalog(self, reference_fingerprint: str) -> Path:
        """A copy of a reference's annotations, so that later steps need no reference folder."""
        return self.state / "catalogs" / reference_fingerprint

    def run(self, study: str, run: str) -> RunFolder:
        return RunFolder(self.root / "runs" / study / run)

    def studies(self) -> list[str]:
        """The studies that have a finished run, by name."""
        names = _visible_names(self.root / "runs")
        return [study for study in names if next(self.finished_runs(study), None)]

    def finished_runs(self, study: str) -> Iterator[RunFolder]:
        folders = (self.run(study, run) for run in _visible_names(self.root / "runs" / study))
        return (folder for folder in folders if folder.is_finished)

    def require_aligner(self, aligner: str) -> None:
        """Judged by the first few runs. There may be a million, and each has passed this test."""
        studies = _visible_names(self.root / "runs")
        runs = (run for study in studies for run in self.finished_runs(study))
        refuse_other_aligner(islice(runs, 3), aligner)


def _visible_names(folder: Path) -> list[str]:
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(entry.name for entry in entries if not entry.name.startswith("."))
