"""Doing one task's work: the workflow's own two steps, natively or in a container."""

import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from monorail.aligners.registry import ALIGNERS, require_an_aligner
from monorail.errors import InputError, MonorailError
from monorail.grid.leases import Lease, Report
from monorail.sources.fetch import FetchFolder
from monorail.sources.run_source import RunSource
from monorail.store.output_tree import OutputTree
from monorail.summarize.options import RunOptions
from monorail.workflow.plan import cause_in

Engine = Literal["native", "docker", "podman", "apptainer"]

_PASSED_VARIABLE = re.compile(
    r"(MONORAIL_(?!DB$|QUEUE$|DASHBOARD|GLOBUS)|AWS_).*|(?i:(https?|no)_proxy)"
)
_SECONDS_TO_STOP = 10


class Interrupted(Exception):
    pass


@dataclass(frozen=True)
class Job:
    lease: Lease
    reference: Path
    genome_is_shared: bool
    scratch: Path  # the runner's own, kept from task to task
    cores: int
    interrupt: threading.Event


class Pipeline(Protocol):
    def __call__(self, job: Job, report: Report) -> Path:
        """Return the finished run folder, and note times and the log in the report.

        Raises InputError if no further try can succeed, and Interrupted when asked to stop.
        """


def require_engine(engine: Engine, aligners: Iterable[str] = ()) -> None:
    if engine == "native":
        require_an_aligner()
        for aligner in aligners:
            ALIGNERS[aligner].require()
    elif not shutil.which(engine):
        raise InputError(f"{engine} was not found on PATH. Install it, or leave --container out.")


@contextmanager
def timing(report: Report, stage: str) -> Iterator[None]:
    started = time.monotonic()
    try:
        yield
    finally:
        report.stage_seconds[stage] = round(time.monotonic() - started, 3)


@dataclass(frozen=True)
class Workflow:
    """Runs the commands of the rules `fetch` and `summarize_run`.

    Starting Snakemake for them would add seconds to each task, and hide whether one failed for bad
    input or for a passing fault.
    """

    engine: Engine = "native"
    engine_arguments: tuple[str, ...] = ()

    def __call__(self, job: Job, report: Report) -> Path:
        lease, out, log = job.lease, OutputTree(job.scratch / "out"), job.scratch / "log"
        source = RunSource.from_json(lease.source)
        fetched = FetchFolder(out, lease.study, lease.run)
        common = [lease.run, f"--study={lease.study}", f"--out={out.root}", "--run-source=-"]
        sample = [
            *("sample", *common, f"--reference={job.reference}", f"--cores={job.cores}"),
            f"--strandedness={lease.strandedness}",
            *RunOptions.from_config(lease.settings).as_arguments(),
            *["--shared-genome"] * job.genome_is_shared,
        ]
        log.write_bytes(b"")
        try:
            if not source.is_local:
                with timing(report, "fetch"):
                    self._run(["fetch", *common], job, source, log)
                files = (path for path in fetched.path.rglob("*") if path.is_file())
                report.fetched_bytes = sum(path.stat().st_size for path in files)
            with timing(report, "summarize"):
                self._run(sample, job, source, log)
        finally:
            report.log = log.read_text(errors="replace")
            fetched.discard()
        return out.run(lease.study, lease.run).path

    def _run(self, arguments: Sequence[str], job: Job, source: RunSource, log: Path) -> None:
        with log.open("ab") as output:
            process = subprocess.Popen(
                [*self.command(job, source), *arguments],
                stdin=subprocess.PIPE,  # Addresses can be signed, so they stay out of `ps`.
                stdout=subprocess.DEVNULL,
                stderr=output,
                env=self._environment(),
            )
        threading.Thread(
            target=_stop_when_asked, args=(process, job.interrupt), daemon=True
        ).start()
        process.communicate(job.lease.source.encode())
        if process.returncode:
            # A scheduler signals every process at once, and the child may have been quicker.
            if job.interrupt.wait(0.2):
                raise Interrupted
            # The engines also exit with 2 at times, but then without our kind of last word.
            is_ours = b"error: " in log.read_bytes()
            raise (InputError if process.returncode == 2 and is_ours else MonorailError)(
                cause_in(log)
            )

    def command(self, job: Job, source: RunSource) -> list[str]:
        """What stands for `monorail`. In a container, every path is the same as outside."""
        if self.engine == "native":
            return [sys.executable, "-P", "-m", "monorail"]
        if not job.lease.image:
            raise MonorailError(f"Project {job.lease.project} was enqueued without --image.")
        variables = _passed_variables()
        needed = [file.location for file in source.files() if not file.is_remote]
        needed += [os.environ[name] for name in variables if name.endswith(("_FILE", "_BUNDLE"))]
        mounts = {str(job.scratch): "rw", str(job.reference): "ro"}
        for path in needed:
            if not Path(path).exists():
                raise InputError.at(path, "cannot be found on this node", "Check the path")
            mounts[path] = "ro"
        if awkward := [path for path in mounts if re.search("[:,]", path)]:
            raise InputError.at(awkward[0], "cannot be mounted, for its : or ,", "Rename it")
        volumes = [f"{path}:{path}:{mode}" for path, mode in mounts.items()]
        if self.engine == "apptainer":  # It passes on the user and shared memory itself.
            options = ["--cleanenv", "--no-eval", *(f"--bind={volume}" for volume in volumes)]
        else:
            options = ["--rm", "--interactive", "--read-only", "--tmpfs=/tmp"]
            options += ["--ipc=host"] * job.genome_is_shared
            options += [f"--volume={volume}" for volume in volumes]
            options += [f"--env={name}" for name in variables]  # By name, so no value is in `ps`.
            # Podman's root is the user who starts it, and Docker's the machine's own root.
            options.append(
                f"--user={os.getuid()}:{os.getgid()}" if self.engine == "docker" else "--user=0"
            )
        return [self.engine, "run", *options, *self.engine_arguments, job.lease.image]

    def _environment(self) -> dict[str, str]:
        """Under --cleanenv, Apptainer passes on only the variables that have its prefix."""
        passed = _passed_variables() if self.engine == "apptainer" else []
        return {**os.environ, **{f"APPTAINERENV_{name}": os.environ[name] for name in passed}}


def _passed_variables() -> list[str]:
    return sorted(filter(_PASSED_VARIABLE.fullmatch, os.environ))


def _stop_when_asked(process: subprocess.Popen[bytes], interrupt: threading.Event) -> None:
    while process.returncode is None:
        if interrupt.wait(0.5):
            process.terminate()
            time.sleep(_SECONDS_TO_STOP)
            process.kill()
            return
