"""One run as a unit of work, from wherever its reads are to its finished folder."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from monorail.aligners.registry import ALIGNERS
from monorail.errors import InputError
from monorail.reference.folder import Reference
from monorail.sources.fetch import FetchFolder
from monorail.sources.inputs import gather_runs
from monorail.sources.run_source import RunSource
from monorail.sources.sheet import SheetRun
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import InputFile, RunFolder
from monorail.store.run_reads import RunReads, Strandedness
from monorail.store.study_notes import read_notes, record_study
from monorail.summarize.job import RunJob, local_input
from monorail.summarize.options import RunOptions
from monorail.system import tools


@dataclass(frozen=True)
class Task:
    """What the workflow needs of a SheetRun, without a sheet."""

    study: str
    name: str
    source: RunSource
    strandedness: Strandedness = "auto"
    metadata: dict[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.study}/{self.name}"


Run = SheetRun | Task


def write_tasks(runs: Iterable[Run], path: Path) -> None:
    with path.open("w") as file:
        for run in runs:
            source = run.source.without_secrets().to_json()
            print(json.dumps([run.study, run.name, source, run.strandedness]), file=file)


def read_tasks(path: Path) -> list[Task]:
    with path.open() as file:
        return [
            Task(study, name, RunSource.from_json(source), strandedness)
            for study, name, source, strandedness in map(json.loads, file)
        ]


def job_of(run: Run, options: RunOptions) -> RunJob:
    """For reads that are to be fetched, a job that has no files yet but can tell if it is done."""
    source = run.source
    if source.is_local:
        return RunJob(run.study, run.name, source.local_reads(), options, run.strandedness)
    return RunJob(run.study, run.name, RunReads(), options, run.strandedness, _origins(source))


def is_done(run: Run, folder: RunFolder, reference: Reference, options: RunOptions) -> bool:
    if not folder.is_finished:  # Spares a new study the making of every run's paths.
        return False
    try:
        return job_of(run, options).is_done(folder, reference.fingerprint)
    except InputError:  # A damaged manifest or a lost file, which its job will report.
        return False


def needs_aligner(run: Run) -> bool:
    return not all(lane.alignments for lane in run.source.lanes)


def _origins(source: RunSource) -> tuple[InputFile, ...]:
    origins = []
    for lane in source.lanes:
        if not lane.files:
            origins.append(InputFile(role="sra", name=lane.accession, size=0, modified_ns=0))
        for role, file in lane.files.items():
            if file.is_remote:
                name = f"{file.shown}#md5={file.md5.lower()}" if file.md5 else file.shown
                origins.append(InputFile(role=role, name=name, size=file.size, modified_ns=0))
            else:
                origins.append(local_input(role, Path(file.location)))
    return tuple(origins)


def run_task(
    task: Task,
    reference: Reference,
    out: OutputTree,
    options: RunOptions,
    *,
    threads: int = 1,
    scratch: Path | None = None,
) -> RunFolder:
    """Fetch, summarize, and delete what was fetched.

    InputError means that trying again is of no use. Any other error may pass.
    """
    from monorail.summarize.run import summarize_run

    fetched, job = FetchFolder(out, task.study, task.name), job_of(task, options)
    if task.source.is_local or job.is_done(out.run(task.study, task.name), reference.fingerprint):
        fetched.discard()
        return summarize_run(job, reference, out, threads=threads, scratch=scratch)
    require_tools([task], reference, options)  # Before hours of downloading, not after.
    with fetched.holding(task.source) as reads:
        return summarize_run(
            replace(job, reads=reads), reference, out, threads=threads, scratch=scratch
        )


def require_tools(runs: Sequence[Run], reference: Reference, options: RunOptions) -> None:
    if any(map(needs_aligner, runs)):
        ALIGNERS[reference.aligner].require()
    for tool in options.tools:
        tools.require(tool)


def look_up_source(
    accession: str, study: str, reference: Reference, out: OutputTree, *, include_all: bool
) -> RunSource:
    """Where an archive has the reads of this accession. Its metadata is noted for aggregation."""
    gathered = gather_runs(
        [accession],
        organism=reference.catalog.organism,
        include_all=include_all,
        cache=archive_cache(out),
    )
    if len(gathered.runs) != 1:
        raise InputError.at(accession, f"has {len(gathered.runs):,} runs", "Use `monorail run`")
    run = gathered.runs[0]
    notes = read_notes(out, study)
    if accession not in notes.metadata:
        record_study(out, study, source=notes.source, metadata={accession: run.metadata})
    return run.source


def archive_cache(out: OutputTree) -> Path:
    return out.state / "archive"
