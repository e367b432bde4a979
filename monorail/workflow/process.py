"""Starting Snakemake on a plan's pending runs, hearing from it, and stopping it."""

import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from monorail.workflow.link import STOP_GRACE_SECONDS, Event
from monorail.workflow.plan import STATE, Plan
from monorail.workflow.resources import Budget
from monorail.workflow.task import write_tasks


def snakefile() -> Path:
    """The wheel's copy, or else the checkout's."""
    package = Path(__file__).resolve().parent
    installed = package / "files" / "Snakefile"
    return installed if installed.is_file() else package.parents[1] / "Snakefile"


@dataclass(frozen=True)
class Snakemake:
    process: subprocess.Popen[bytes]
    link: socket.socket

    def events(self) -> Iterator[tuple[Event, str]]:
        """Each event with its run's label, until the last job has ended or Snakemake has."""
        with self.link.makefile() as lines, suppress(ConnectionError):
            for line in lines:
                event, _, label = line.rstrip("\n").partition(" ")
                yield Event(event), label
                if event == Event.BEGAN:
                    self.link.sendall(b"\n")
                elif event == Event.ENDED:
                    return

    def stop(self) -> None:
        """End Snakemake and whatever it has left running."""
        with suppress(ProcessLookupError, PermissionError):
            try:
                os.killpg(self.process.pid, signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(STOP_GRACE_SECONDS)
            finally:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def start_snakemake(
    plan: Plan,
    sheets: Sequence[Path],
    budget: Budget,
    arguments: Sequence[str],
    log: Path,
    target: str,
) -> Iterator[Snakemake]:
    ours, theirs = socket.socketpair()
    with ours:
        log.parent.mkdir(parents=True, exist_ok=True)
        with theirs, log.open("wb") as stderr:
            command = [
                *(sys.executable, "-P", "-m", "snakemake", target),
                f"--snakefile={snakefile()}",
                f"--directory={plan.out.root}",
                f"--configfile={_write_config(plan, sheets, budget, theirs.fileno())}",
                f"--cores={budget.cores}",
                f"--resources=mem_mb={budget.memory_mb}",
                "--scheduler=greedy",  # The default starts a solver each time that a job ends.
                "--keep-going",
                "--nolock",  # The driver holds a lock that cannot outlive it.
                "--drop-metadata",
                *arguments,
            ]
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stderr=stderr,
                pass_fds=[theirs.fileno()],
                process_group=0,
            )
        snakemake = Snakemake(process, ours)
        try:
            yield snakemake
        except BaseException:
            snakemake.stop()
            raise
        process.wait()


def _write_config(plan: Plan, sheets: Sequence[Path], budget: Budget, link_descriptor: int) -> Path:
    # Only the pending runs: the user's sheets may be long, or be edited meanwhile.
    tasks, path = plan.out.root / STATE / "pending.jsonl", plan.out.root / STATE / "config.json"
    write_tasks(plan.pending, tasks)
    config = {
        "tasks": str(tasks),
        "sheets": [str(sheet.absolute()) for sheet in sheets],  # for their signed addresses
        "study_jobs": plan.study_jobs,
        "reference": str(plan.reference.path.resolve()),
        "out": str(plan.out.root),
        "source": plan.source,
        "options": plan.options.as_config(),
        "threads": {"align": budget.threads_per_run},
        "driver_link": link_descriptor,
    }
    path.write_text(json.dumps(config, indent=2, ensure_ascii=False), encoding="utf-8")
    return path
