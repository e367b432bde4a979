"""What the Snakefile's rules and hooks ask of Python, so that the rules themselves stay short."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError

from monorail.aligners.shared_index import SharedIndex
from monorail.errors import InputError, MonorailError
from monorail.reference.folder import Reference
from monorail.sources.credentials import export_key_files
from monorail.sources.inputs import gather_runs
from monorail.sources.settings import Settings
from monorail.store.output_tree import OutputTree
from monorail.studies.second_pass.junctions import SOURCE_SUFFIX, reference_path
from monorail.summarize.options import RunOptions
from monorail.workflow import resources as sizing
from monorail.workflow.batches import BATCH_RUNS
from monorail.workflow.left_out import report_left_out
from monorail.workflow.link import DriverLink
from monorail.workflow.pacing import Pacer, Unit
from monorail.workflow.plan import (
    AGGREGATE_RECEIPT,
    BATCH_RECEIPT,
    COHORT_RECEIPT,
    FETCH_RECEIPT,
    RUN_RECEIPT,
    SETTLED,
    STATE,
    STUDY_RECEIPT,
    Plan,
)
from monorail.workflow.task import Run, archive_cache, needs_aligner, read_tasks

logger = logging.getLogger("snakemake.logging")


@contextmanager
def _as_workflow_error() -> Iterator[None]:
    try:
        yield
    except MonorailError as error:
        raise WorkflowError(str(error)) from None


class Rules:
    """Cluster jobs read the Snakefile too, so making one of these looks at no run's files."""

    def __init__(self, config: dict[str, Any], workflow: Any) -> None:
        is_main_process = workflow.is_main_process
        sheets = [config["sheets"]] if isinstance(config["sheets"], str) else config["sheets"]
        self.out = Path(config["out"]).expanduser().resolve()
        paths = [Path(sheet).expanduser().absolute() for sheet in sheets]
        self._sheets = [path for path in paths if os.path.lexists(path)]
        self._arguments = [
            str(path) if path in self._sheets else sheet
            for sheet, path in zip(sheets, paths, strict=True)
        ]
        if is_main_process:  # Now, as the Snakefile may go on to change the working folder.
            with _as_workflow_error():
                export_key_files()
        self._reference = Path(config["reference"]).expanduser().absolute()
        self._source = config["source"]
        self._is_second_pass = config.get("cohort_step") == "align"
        if self._is_second_pass:
            first_pass = OutputTree(self.out)
            self.out, self._reference = first_pass.second_pass.root, reference_path(first_pass)
            self._source += SOURCE_SUFFIX
        self._config, self._workflow = config, workflow
        self._genome, self._genome_is_held = SharedIndex(), False
        self._is_main_process = is_main_process
        self._held = ExitStack()
        self._link: DriverLink | None = None

    @cached_property
    def plan(self) -> Plan:
        """Made when Snakemake first works out jobs, so that `--lint` needs no data."""
        with _as_workflow_error():
            options = RunOptions.from_config(self._config["options"])
            if self._is_second_pass and not self._reference.exists():
                raise InputError("There is no second-pass index. First use cohort_step=index.")
            reference = Reference.open(self._reference, options.aligner)
            plan = Plan(
                self._read_runs(reference),
                reference,
                OutputTree(self.out),
                source=self._source,
                options=options,
            )
            if self._is_main_process:
                if "driver_link" not in self._config:
                    self._take_folder(plan)
                plan.withdraw_receipts(self._studies_of(plan))
                plan.store_batches(self._config.get("batch_runs", BATCH_RUNS))
        return plan

    def _studies_of(self, plan: Plan) -> Sequence[str]:
        """The driver names them, as it passes on only the runs that are pending."""
        studies: Sequence[str] = self._config.get("study_jobs", plan.study_jobs)
        return studies

    def _read_runs(self, reference: Reference) -> Sequence[Run]:
        if "tasks" in self._config:
            return read_tasks(Path(self._config["tasks"]))
        gathered = gather_runs(
            self._arguments,
            organism=reference.catalog.organism,
            include_all=self._config["include_all"],
            cache=archive_cache(OutputTree(self.out)),
        )
        if self._is_main_process:
            report_left_out(gathered, logger, "set include_all")
        return list(filter(needs_aligner, gathered.runs)) if self._is_second_pass else gathered.runs

    def in_out(self, pattern: str) -> str:
        return str(self._out_from_workdir() / pattern)

    def _out_from_workdir(self) -> Path:
        workdir = Path.cwd()
        return self.out.relative_to(workdir) if self.out.is_relative_to(workdir) else self.out

    @property
    def out_looks_like_wildcard(self) -> bool:
        return "{" in str(self._out_from_workdir())

    def final_target(self, wildcards: Any) -> str:
        if self._config.get("cohort_step") == "index":
            return self.in_out(COHORT_RECEIPT)
        return self._first_pass_target()

    def first_pass_receipts(self, wildcards: Any) -> list[str]:
        """Return nothing if the driver or an earlier command has finished the first pass."""
        if "driver_link" in self._config or self.plan.is_settled:
            return []
        return [self.in_out(AGGREGATE_RECEIPT)]

    def _first_pass_target(self) -> str:
        return self.in_out(SETTLED if self.plan.is_settled else AGGREGATE_RECEIPT)

    def pending_receipts(self, wildcards: Any) -> list[str]:
        return self._receipts_of(self.plan.pending)

    def pending_receipts_of_study(self, wildcards: Any) -> list[str]:
        return self._receipts_of(self.plan.pending_by_study.get(wildcards.study, []))

    def _receipts_of(self, runs: Sequence[Run]) -> list[str]:
        alone, together = self.in_out(RUN_RECEIPT), self.in_out(BATCH_RECEIPT)
        return [
            (together if unit.batch else alone).format(**unit._asdict())
            for unit in self._units_of(runs)
        ]

    def _units_of(self, runs: Iterable[Run]) -> dict[Unit, list[str]]:
        """The names of the runs in each job."""
        units: dict[Unit, list[str]] = {}
        for run in runs:
            batch = self.plan.batch_names.get((run.study, run.name), "")
            units.setdefault(Unit(run.study, "" if batch else run.name, batch), []).append(run.name)
        return units

    def study_receipts(self, wildcards: Any) -> list[str]:
        receipt = self.in_out(STUDY_RECEIPT)
        return [receipt.format(study=study) for study in self._studies_of(self.plan)]

    def fetch_receipt(self, wildcards: Any) -> list[str]:
        if not self.is_fetched_ahead(self.plan.runs[wildcards.study, wildcards.run]):
            return []
        return [self.in_out(FETCH_RECEIPT).format(study=wildcards.study, run=wildcards.run)]

    def is_fetched_ahead(self, run: Run) -> bool:
        return self._config.get("download_on") != "nodes" and not run.source.is_local

    def fetch_arguments(self, wildcards: Any) -> list[str]:
        run = self.plan.runs[wildcards.study, wildcards.run]
        return [
            f"--out={self.out}",
            f"--run-source={run.source.without_secrets().to_json()}",
            *self.signing_arguments([run]),
        ]

    def signing_arguments(self, runs: Sequence[Run]) -> list[str]:
        """Commands are logged and can be seen by all, so a job looks up its secrets itself."""
        files = (file for run in runs for file in run.source.without_secrets().files())
        sheets = self._sheets if any(file.lacks_secrets for file in files) else []
        return [f"--signed-in={sheet}" for sheet in sheets]

    def sample_arguments(self, wildcards: Any) -> list[str]:
        """Reads are no `input`: one missing file would stop every run, and braces be wildcards."""
        run = self.plan.runs[wildcards.study, wildcards.run]
        return [
            f"--reference={self._reference}",
            *self.fetch_arguments(wildcards),
            f"--strandedness={run.strandedness}",
            *self.plan.options.as_arguments(),
            *["--shared-genome"] * (self._genome_is_held and needs_aligner(run)),
        ]

    def scratch_arguments(self, wildcards: Any, resources: Any) -> list[str]:
        """On a cluster's node, its own disk. A laptop's /tmp is often small, so not there."""
        return [] if self._is_main_process else [f"--scratch={resources.tmpdir}"]

    @property
    def is_on_one_machine(self) -> bool:
        return bool(self._is_main_process and self._workflow.local_exec)

    @property
    def memory(self) -> sizing.JobMemory:
        limit = self._workflow.global_resources.get("mem_mb") if self.is_on_one_machine else None
        limit_mb = limit and limit.value
        index_mb = sizing.index_mb(self.plan.reference)
        return sizing.JobMemory(index_mb, limit_mb, self._genome_is_held)

    def run_memory_mb(self, wildcards: Any, attempt: int) -> int:
        reads_mb = sizing.input_mb(self.plan.runs[wildcards.study, wildcards.run].source)
        working_mb = sizing.working_mb(self.plan.options, reads_mb, attempt)
        return self.memory.job_mb(working_mb + sizing.own_index_mb(self.plan.reference))

    def run_minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        reads_mb = sizing.input_mb(self.plan.runs[wildcards.study, wildcards.run].source)
        return sizing.run_minutes(self.plan.reference, reads_mb, threads, attempt)

    def run_disk_mb(self, wildcards: Any, attempt: int) -> int:
        reads_mb = sizing.input_mb(self.plan.runs[wildcards.study, wildcards.run].source)
        return sizing.run_disk_mb(reads_mb, self.plan.options, attempt)

    def cohort_arguments(self, wildcards: Any) -> list[str]:
        given = self._config.get("cohort_junctions")
        return [
            str(self.out),
            f"--reference={self._reference}",
            *([f"--junctions={Path(given).expanduser().absolute()}"] if given else []),
        ]

    def cohort_memory_mb(self, wildcards: Any, attempt: int) -> int:
        return self.memory.job_mb(sizing.insertion_mb(self.plan.reference, attempt))

    def cohort_minutes(self, wildcards: Any, attempt: int) -> int:
        return sizing.insertion_minutes(self.plan.reference, attempt)

    def aggregate_memory_mb(self, wildcards: Any, attempt: int) -> int:
        return sizing.aggregate_memory_mb(attempt)

    def study_minutes(self, wildcards: Any, attempt: int) -> int:
        finished = sum(1 for _ in self.plan.out.finished_runs(wildcards.study))
        pending = len(self.plan.pending_by_study.get(wildcards.study, []))
        return sizing.aggregate_minutes(finished + pending, attempt)

    def aggregate_minutes(self, wildcards: Any, attempt: int) -> int:
        return sizing.aggregate_minutes(len(self.plan.runs), attempt)

    def _take_folder(self, plan: Plan) -> None:
        self._held.enter_context(plan.exclusive())
        plan.refuse_conflicts()
        # We hold the folder, so a lock of Snakemake's on it was left by a killed process.
        for lock in Path(".snakemake", "locks").glob("*.lock"):
            if self.in_out(STATE) in lock.read_text():
                lock.unlink()

    def on_start(self, scheduler: Any) -> None:
        if "driver_link" in self._config:
            self._link = DriverLink(self._config["driver_link"], self.plan.batch)
            self._link.begin()
        else:
            self.plan.begin()
        self._hold_genome(scheduler)
        if remote := self._units_of(filter(self.is_fetched_ahead, self.plan.pending)):
            with _as_workflow_error():
                ahead = Settings.from_environment().downloads
            Pacer(scheduler, self.plan.out, remote, ahead).take_over()

    def _hold_genome(self, scheduler: Any) -> None:
        """Keep the index loaded from job to job, if they use this machine and this STAR."""
        jobs = self._units_of(filter(needs_aligner, self.plan.pending))
        is_deployed = self._workflow.deployment_settings.deployment_method
        if len(jobs) > 1 and self.is_on_one_machine and not is_deployed:
            self._genome_is_held = self._genome.hold(self.plan.reference)
        if self._genome_is_held and (limit_mb := self.memory.limit_mb):
            scheduler.resources["mem_mb"] = self.memory.room_mb(limit_mb)

    def on_end(self, *, has_failed: bool = False) -> None:
        self._genome.release()
        if self._link:
            self._link.end()
            return
        from monorail.workflow.conclusion import aggregate_and_report

        with self._held:
            failed = self.plan.conclude()
            for failure in failed:
                logger.error(f"Failed: {failure}")  # Snakemake's formatter ignores arguments.
            if failed or has_failed:  # Snakemake skips a job whose inputs failed.
                with _as_workflow_error():
                    aggregate_and_report(self.plan.out, [run.for_report for run in failed])
            elif (self.out / AGGREGATE_RECEIPT).exists():
                self.plan.mark_settled()
