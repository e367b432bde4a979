"""What is left to do in an output folder, and the bookkeeping before and after doing it.

`monorail run` and the Snakefile share this, so they agree on what is done. The judge is the run
folder's manifest. Snakemake only sees receipts: it deletes a job's outputs before the job and
makes their folders, so a run folder among them would be neither whole nor safe.
"""

import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from monorail import __version__
from monorail.errors import InputError
from monorail.reference.folder import Reference
from monorail.sources.fetch import FetchFolder
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder, refuse_other_aligner
from monorail.store.study_notes import read_notes, record_study
from monorail.studies.recount3.publish import receipt_path
from monorail.studies.recount3.rail_ids import assign_rail_ids
from monorail.studies.report.memory import Failure
from monorail.summarize.options import RunOptions
from monorail.system.atomic import locked, write_if_changed
from monorail.workflow.batches import Batch, divide
from monorail.workflow.task import Run, is_done, write_tasks

# Inside the output folder.
STATE = "state/workflow"
FETCH_RECEIPT = STATE + "/fetched/{study}/{run}"
RUN_RECEIPT = STATE + "/summarized/{study}/{run}"
BATCHES = STATE + "/batches"
BATCH_LIST = BATCHES + "/{study}/{batch}.jsonl"
BATCH_FETCH_RECEIPT = BATCHES + "/{study}/{batch}.fetched"
BATCH_RECEIPT = BATCHES + "/{study}/{batch}.summarized"
STUDY_RECEIPT = STATE + "/studies/{study}"
AGGREGATE_RECEIPT = STATE + "/aggregated"
COHORT_RECEIPT = STATE + "/cohort-reference"
SETTLED = STATE + "/settled"
FETCH_LOG = "logs/fetch/{study}/{run}.log"
RUN_LOG = "logs/summarize/{study}/{run}.log"
BATCH_LOGS = "logs/batches"
BATCH_FETCH_LOG = BATCH_LOGS + "/{study}/{batch}.fetch.log"
BATCH_LOG = BATCH_LOGS + "/{study}/{batch}.log"
STUDY_LOG = "logs/aggregate/{study}.log"
COHORT_LOG = "logs/cohort-reference.log"
AGGREGATE_LOG = "logs/aggregate.log"
SUPERSEDED = "superseded/{study}/{run}"


@dataclass(frozen=True)
class FailedRun:
    study: str
    run: str
    cause: str
    log: Path
    earlier_result: Path | None

    @property
    def for_report(self) -> Failure:
        return Failure(self.study, self.run, self.cause, self.log)

    def __str__(self) -> str:
        lines = [f"{self.study}/{self.run}: {self.cause}"]
        if self.log.exists():
            lines.append(f"  log: {self.log}")
        if self.earlier_result:
            lines.append(f"  its earlier, outdated result is kept in {self.earlier_result}")
        return "\n".join(lines)


class Plan:
    def __init__(
        self,
        runs: Sequence[Run],
        reference: Reference,
        out: OutputTree,
        *,
        source: str,
        options: RunOptions,
    ) -> None:
        self.runs = {(run.study, run.name): run for run in runs}
        self.reference, self.out = reference.for_aligner(options.aligner), out
        self.options = replace(options, aligner=self.reference.aligner)
        self.source = require_safe_name(source, "a source name")
        self._batches: dict[tuple[str, str], Batch] = {}

    @cached_property
    def pending(self) -> list[Run]:
        """The runs that had no current result when this was first asked."""
        return [run for run in self.runs.values() if not self._is_done(run, self._folder(run))]

    @cached_property
    def pending_by_study(self) -> dict[str, list[Run]]:
        by_study: dict[str, list[Run]] = {}
        for run in self.pending:
            by_study.setdefault(run.study, []).append(run)
        return by_study

    @cached_property
    def study_jobs(self) -> list[str]:
        """The studies that are sure to need writing. One alone is not worth a job of its own."""
        absent = {study for study in self._metadata if not receipt_path(self.out, study).exists()}
        studies = sorted(absent | self.pending_by_study.keys())
        return studies if len(studies) > 1 else []

    def store_batches(self, most_runs: int) -> None:
        """Put the pending runs that are small in batches, in place of an earlier command's."""
        shutil.rmtree(self.out.root / BATCHES, ignore_errors=True)
        for study, runs in self.pending_by_study.items():
            for number, members in enumerate(divide(runs, most_runs), 1):
                path = self.batch(study, str(number)).path
                path.parent.mkdir(parents=True, exist_ok=True)
                write_tasks(members, path)

    def batch(self, study: str, name: str) -> Batch:
        path = self.out.root / BATCH_LIST.format(study=study, batch=name)
        return self._batches.setdefault((study, name), Batch(path))

    @cached_property
    def batch_names(self) -> dict[tuple[str, str], str]:
        """By study and run, for the runs that are in a stored batch."""
        return {
            (task.study, task.name): path.stem
            for path in self.out.root.glob(BATCH_LIST.format(study="*", batch="*"))
            for task in self.batch(path.parent.name, path.stem).tasks
        }

    def path(self, pattern: str, run: Run) -> Path:
        return self.out.root / pattern.format(study=run.study, run=run.name)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.out.root / STATE / "lock", wait=False))
            except BlockingIOError:
                raise InputError.at(
                    self.out.root,
                    "another command is working in this folder",
                    "Wait for it to end, or choose another output folder",
                ) from None
            yield

    def refuse_conflicts(self) -> None:
        """Check the sheets against the runs that the folder holds already."""
        refuse_other_aligner(map(self._folder, self.pending), self.reference.aligner)
        studies = {study.lower(): study for study, _ in self.runs}
        names = {(study, run.lower()): run for study, run in self.runs}
        for study in self.out.studies():
            self._refuse_other_case(study, studies.get(study.lower(), study))
            for folder in self.out.finished_runs(study):
                run = folder.path.name
                if (study, run) in self.runs:
                    continue
                self._refuse_other_case(run, names.get((study, run.lower()), run))
                refuse_other_aligner([folder], self.reference.aligner)
                if folder.manifest.reference_fingerprint != self.reference.fingerprint:
                    raise InputError.at(
                        folder.path,
                        f"was made with another reference than {self.reference.path}, and is not "
                        "in the sheet to be made again",
                        "Give the sheets of all runs in this folder, or use another output folder",
                    )

    def _refuse_other_case(self, stored: str, listed: str) -> None:
        if stored != listed:
            raise InputError.at(
                self.out.root,
                f"holds {stored}, which differs from the sheet's {listed} only in letter case",
                "Spell it the same way in the sheet, or choose another name",
            )

    def withdraw_receipts(self, studies: Sequence[str]) -> None:
        """Make Snakemake see all that is left to do, whatever the files' dates."""
        for receipt in AGGREGATE_RECEIPT, COHORT_RECEIPT:
            (self.out.root / receipt).unlink(missing_ok=True)
        for study in studies:
            (self.out.root / STUDY_RECEIPT.format(study=study)).unlink(missing_ok=True)
        for run in self.pending:
            self.path(FETCH_RECEIPT, run).unlink(missing_ok=True)
            self.path(RUN_RECEIPT, run).unlink(missing_ok=True)

    def begin(self) -> None:
        """The first lasting changes, made once it is certain that this is no dry run."""
        (self.out.root / SETTLED).unlink(missing_ok=True)
        for study, metadata in sorted(self._metadata.items()):
            record_study(self.out, study, source=self.source, metadata=metadata)
            # Now, so that they do not depend on which study happens to finish first.
            assign_rail_ids(self.out, study, metadata)
        self._discard_fetched(but=self.pending)
        if self.pending:  # New batches take the numbers of the old.
            shutil.rmtree(self.out.root / BATCH_LOGS, ignore_errors=True)
        for run in self.pending:
            self.path(FETCH_LOG, run).unlink(missing_ok=True)
            self.path(RUN_LOG, run).unlink(missing_ok=True)
            earlier, folder = self.path(SUPERSEDED, run), self._folder(run).path
            if not folder.exists() and self._is_done(run, RunFolder(earlier)):
                _move(earlier, folder)

    def _discard_fetched(self, *, but: Sequence[Run] = ()) -> None:
        wanted = {(run.study, run.name) for run in but}
        for folder in FetchFolder.all_in(self.out):
            if (folder.study, folder.run) not in wanted:
                folder.discard()

    def conclude(self) -> list[FailedRun]:
        """List the runs that still have no current result, and move their outdated ones away."""
        self._discard_fetched()
        failed = []
        for run in self.pending:
            folder, earlier = self._folder(run), self.path(SUPERSEDED, run)
            if self._is_done(run, folder):
                shutil.rmtree(earlier, ignore_errors=True)
                _remove_if_empty(earlier.parent, earlier.parent.parent)
                continue
            self.set_aside(run.study, run.name)
            log, kept = self._last_log(run), earlier if earlier.exists() else None
            failed.append(FailedRun(run.study, run.name, cause_in(log), log, kept))
        return failed

    def set_aside(self, study: str, run: str) -> None:
        """Take an outdated result out of the folder's runs, without losing it."""
        path = self.out.run(study, run).path
        if path.exists():
            earlier = self.out.root / SUPERSEDED.format(study=study, run=run)
            shutil.rmtree(earlier, ignore_errors=True)
            _move(path, earlier)
        _remove_if_empty(path.parent)

    def _last_log(self, run: Run) -> Path:
        """That of the step at which it stopped. A batch can fail before it comes to the run."""
        is_fetched = self.path(FETCH_RECEIPT, run).exists()
        logs = [self.path(RUN_LOG, run), *[self.path(FETCH_LOG, run)] * (not is_fetched)]
        if batch := self.batch_names.get((run.study, run.name)):
            patterns = BATCH_LOG, BATCH_FETCH_LOG
            logs += (self.out.root / x.format(study=run.study, batch=batch) for x in patterns)
        return next(filter(Path.exists, logs), logs[0])

    @property
    def is_settled(self) -> bool:
        """Whether these very sheets were taken through to the end, and nothing has changed."""
        stamp = self.out.root / SETTLED
        if self.pending or not stamp.is_file() or not self.out.recount3.is_dir():
            return False
        return (self.out.root / "report.html").is_file() and stamp.read_bytes() == self._digest()

    def mark_settled(self) -> None:
        write_if_changed(self.out.root / SETTLED, self._digest())

    def _digest(self) -> bytes:
        stored = [
            (study, folder.path.name, folder.manifest_path.stat().st_mtime_ns)
            for study in self.out.studies()
            for folder in self.out.finished_runs(study)
        ]
        left_out = [read_notes(self.out, study).left_out for study in self._metadata]
        state = [__version__, self.source, self._metadata, stored, left_out]
        content = json.dumps(state, sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest().encode()

    @cached_property
    def _metadata(self) -> dict[str, dict[str, dict[str, str]]]:
        by_study: dict[str, dict[str, dict[str, str]]] = {}
        for run in self.runs.values():
            by_study.setdefault(run.study, {})[run.name] = run.metadata
        return by_study

    def _folder(self, run: Run) -> RunFolder:
        return self.out.run(run.study, run.name)

    def _is_done(self, run: Run, folder: RunFolder) -> bool:
        return is_done(run, folder, self.reference, self.options)


def cause_in(log: Path) -> str:
    """Why a command failed, in its own last words."""
    if not log.exists():
        return "It was never started."
    lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
    for line in reversed(lines):
        if line.startswith("error: "):
            return line.removeprefix("error: ")
    last_words = f" Its log ends: {lines[-1].strip()}" if lines else ""
    return f"It ended abruptly, perhaps killed for lack of memory.{last_words}"


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
