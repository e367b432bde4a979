"""The node manager: shares a machine among runners, and looks after them and after the grid."""

import logging
import multiprocessing
import os
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import StrEnum
from multiprocessing.process import BaseProcess
from pathlib import Path

from sqlalchemy import insert, update

from monorail.aligners.registry import ALIGNERS
from monorail.aligners.shared_index import SharedIndex
from monorail.errors import InputError, MonorailError
from monorail.grid.admission import Admission
from monorail.grid.counts import counts_by_project, total_counts
from monorail.grid.database import Database, DatabaseDown
from monorail.grid.leases import Lease, Leases, Report
from monorail.grid.monitor import Monitor
from monorail.grid.pipeline import Pipeline
from monorail.grid.publishing import Finished, Shipper
from monorail.grid.queues import open_queue
from monorail.grid.references import largest_indexes
from monorail.grid.runner import run_runner
from monorail.grid.schema import Node, Outcome, now
from monorail.grid.settings import NodeSettings
from monorail.reference.folder import Reference
from monorail.store.aligners import aligner_of
from monorail.summarize.options import RunOptions
from monorail.system.atomic import locked
from monorail.system.capacity import available_memory
from monorail.workflow.resources import WORKING_MEMORY_MB, Budget

logger = logging.getLogger(__name__)

_SECONDS_TO_HAND_BACK = 20
_DEATHS_TO_STOP = 10  # in a row, between tasks


class Ending(StrEnum):
    EMPTY = "no work is left"
    SIGNAL = "it was asked to stop"
    TIME = "its time is nearly up"
    DISK = "its disk is nearly full"
    FAILING = "everything fails on it"
    DATABASE = "the database is gone"


class NodeManager:
    """Runners call the public methods, through a pipe and each on a thread of its own."""

    def __init__(self, settings: NodeSettings, pipeline: Pipeline) -> None:
        self._settings, self._pipeline = settings, pipeline
        self._database = Database.open(settings.db)
        self._database.patience = settings.outage_seconds
        self._leases = Leases(self._database, settings.lease_seconds, settings.backoff_seconds)
        self._queue = open_queue(settings.queue, self._leases, settings.lost_message_seconds)
        self._queue.check()
        self._admission, self._genome = Admission(settings), SharedIndex()
        self._shipper = Shipper(self._leases, self._note_end)
        self._processes: dict[int, BaseProcess] = {}  # by thread, as is the next
        self._working_on: dict[int, Lease] = {}
        self._ending: Ending | None = None
        self._hand_back_since: float | None = None
        self._is_idle = False

    def run(self) -> Ending:
        settings, runners = self._settings, self._count_runners()
        with ExitStack() as stack:
            home = stack.enter_context(_own_folder(settings.work_folder))
            self._node_id = self._register(runners)
            self._monitor = stack.enter_context(Monitor(self._database, self._node_id))
            stack.callback(self._genome.release)
            for number in signal.SIGTERM, signal.SIGINT:
                earlier = signal.signal(number, lambda *_: self._hand_back(Ending.SIGNAL))
                stack.callback(signal.signal, number, earlier)
            cores = max(1, settings.cores // runners)
            logger.info("Node %d: runners: %d, cores for each: %d", self._node_id, runners, cores)
            self._monitor.emit("node started", runners=runners, cores=settings.cores)
            self._keep_house([_start(self._supervise, home, cores) for _ in range(runners)])
            ending = self._ending or Ending.SIGNAL
            if ending == Ending.FAILING:
                self._leases.pardon(list(self._admission.failed_in_a_row.values()))
                logger.warning("The last error was: %s", self._admission.last_error)
            if ending != Ending.DATABASE:
                self._touch(ending)
            self._monitor.emit("node stopped", reason=ending)
        return ending

    def may_take_task(self, idle_seconds: float) -> bool:
        self._is_idle = bool(idle_seconds) and not self._working_on
        while not self._ending and self._admission.is_low_on_disk:
            if self._settings.until_empty and not self._working_on and not self._shipper.held:
                self._end(Ending.DISK)
            time.sleep(min(1, self._settings.heartbeat_seconds))
        if self._admission.is_failing:
            self._end(Ending.FAILING)
        elif self._admission.is_short_of_time:
            self._end(Ending.TIME)
        elif self._settings.until_empty and self._is_idle:
            counts = total_counts(self._database.read(counts_by_project))
            # Wait for other nodes only for as long as it takes to find out that they have died.
            others_live = idle_seconds > 2 * self._settings.lease_seconds
            if not counts["queued"] and (not counts["running"] or others_live):
                self._end(Ending.EMPTY)
        return self._ending is None

    def hold_genome(self, reference: Path) -> bool:
        """Hold the index of a node's copy of a reference, which is named by its fingerprint."""
        return self._settings.share_genome and self._genome.hold(
            Reference.open(reference, aligner_of(reference.name))
        )

    def task_started(self, lease: Lease) -> None:
        self._working_on[threading.get_ident()], self._is_idle = lease, False
        self._monitor.emit("task started", **_names(lease))

    def task_awaits_shipping(self, finished: Finished) -> None:
        self._shipper.add(finished)
        del self._working_on[threading.get_ident()]

    def task_ended(self, lease: Lease, report: Report) -> None:
        self._working_on.pop(threading.get_ident(), None)
        self._note_end(lease, report)

    def _note_end(self, lease: Lease, report: Report) -> None:
        self._admission.note(lease, report)
        logger.info("%s: %s%s", lease.label, report.outcome, report.error and f": {report.error}")
        figures = {"stage_seconds": report.stage_seconds, "fetched_bytes": report.fetched_bytes}
        self._monitor.emit(
            "task ended", **_names(lease), outcome=report.outcome, error=report.error, **figures
        )

    def _supervise(self, home: Path, cores: int) -> None:
        """Keep one runner going."""
        deaths = 0
        while not self._ending:
            with tempfile.TemporaryDirectory(dir=home, ignore_cleanup_errors=True) as scratch:
                status, has_worked = self._serve_runner(Path(scratch), cores)
            if lease := self._working_on.get(threading.get_ident()):
                report = Report(Outcome.FAULT, f"Its runner died, with status {status}.")
                report = Report(Outcome.HANDED_BACK) if self._hand_back_since else report
                with suppress(DatabaseDown):
                    if not self._leases.end(lease, report):
                        report = Report(Outcome.LOST)
                self.task_ended(lease, report)
            if not self._ending:
                deaths = 0 if has_worked else deaths + 1
                logger.warning("A runner died, with status %s. Starting another.", status)
                self._monitor.emit("runner died", status=status)
                if deaths >= _DEATHS_TO_STOP:
                    self._admission.last_error = "Runners die as they start."
                    self._end(Ending.FAILING)

    def _serve_runner(self, scratch: Path, cores: int) -> tuple[int | None, bool]:
        """Until it exits. Returns its status, and whether it ever had a task."""
        context, has_worked = multiprocessing.get_context("spawn"), False
        ours, theirs = context.Pipe()
        arguments = theirs, self._settings, self._pipeline, self._node_id, cores, scratch
        process = context.Process(target=run_runner, args=arguments)
        with theirs:
            process.start()
        self._processes[threading.get_ident()] = process
        with ours, suppress(EOFError, OSError, DatabaseDown):
            while True:
                method, given = ours.recv()
                has_worked |= method == "task_started"
                ours.send(getattr(self, method)(*given))
        del self._processes[threading.get_ident()]
        process.join(_SECONDS_TO_HAND_BACK)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid or 0, signal.SIGKILL)
        process.join()
        return process.exitcode, has_worked

    def _keep_house(self, supervisors: list[threading.Thread]) -> None:
        """Until the runners have ended and their results are shipped."""

        def are_running() -> bool:
            return any(thread.is_alive() for thread in supervisors)

        def ship() -> None:
            while (running := are_running()) or self._shipper.held:
                self._shipper.ship(
                    everything=not running or (self._is_idle and self._settings.until_empty)
                )
                time.sleep(0.05)

        def tend() -> None:
            while not finished.wait(min(self._settings.heartbeat_seconds, 10)):
                self._tend_grid()

        finished = threading.Event()
        self._tend_grid()
        _start(tend)
        shipping, is_told = _start(ship), False
        while are_running() or shipping.is_alive():
            if self._admission.is_out_of_time:
                self._hand_back(Ending.TIME)
            if self._hand_back_since:
                is_late = time.monotonic() - self._hand_back_since > _SECONDS_TO_HAND_BACK
                for process in list(self._processes.values()) if is_late or not is_told else ():
                    (process.kill if is_late else process.terminate)()
                is_told = True
            time.sleep(0.05)
        finished.set()

    def _tend_grid(self) -> None:
        """Every manager does this, so the grid needs no daemon of its own."""
        try:
            if held := self._shipper.held:
                self._leases.renew(held)
            self._touch()
            if expired := self._leases.expire():
                logger.warning("Tasks whose runner had stopped answering: %d", expired)
                self._monitor.emit("leases expired", tasks=expired)
            self._queue.announce()
        except DatabaseDown as error:
            logger.warning("%s", error)
            self._hand_back(Ending.DATABASE)
        except MonorailError as error:
            logger.warning("%s", error)

    def _end(self, ending: Ending) -> None:
        """Take no more tasks."""
        self._ending = self._ending or ending

    def _hand_back(self, ending: Ending) -> None:
        self._end(ending)
        self._hand_back_since = self._hand_back_since or time.monotonic()

    def _count_runners(self) -> int:
        sizes_mb = {name: size // 10**6 for name, size in largest_indexes(self._database).items()}
        memory_mb, cores = available_memory() // 10**6, self._settings.cores
        if (index_mb := max(sizes_mb.values(), default=0)) > memory_mb:
            problem = f"has {memory_mb:,} MB of memory, and an index needs {index_mb:,} MB"
            remedy = "Use a larger node"
            smaller = [each.name for each in ALIGNERS.values() if each.needs_little_memory]
            if smaller and max(sizes_mb, key=sizes_mb.__getitem__) not in smaller:
                remedy += f", or a grid whose projects are enqueued with --aligner {smaller[0]}"
            raise InputError.at(socket.gethostname(), problem, remedy)
        can_share = self._settings.share_genome
        shared = {name for name, each in ALIGNERS.items() if can_share and each.shares_index}
        shared_mb = max((mb for name, mb in sizes_mb.items() if name in shared), default=0)
        own_mb = max((mb for name, mb in sizes_mb.items() if name not in shared), default=0)
        each_mb = own_mb + WORKING_MEMORY_MB + RunOptions.collapse_mb
        budget = Budget.share(cores, memory_mb - shared_mb, each_mb, runs=cores)
        return self._settings.runners or cores // budget.threads_per_run

    def _register(self, runners: int) -> int:
        node = insert(Node).values(
            name=socket.gethostname(),
            cores=self._settings.cores,
            memory_bytes=available_memory(),
            runners=runners,
            hourly_cost=self._settings.hourly_cost,
            started=now(),
            last_seen=now(),
            ending="",
        )
        return self._database.write(lambda c: c.execute(node.returning(Node.id)).scalar_one())

    def _touch(self, ending: str = "") -> None:
        own = update(Node).where(Node.id == self._node_id, Node.ending == "")
        self._database.write(lambda c: c.execute(own.values(last_seen=now(), ending=ending)))


@contextmanager
def _own_folder(work: Path) -> Iterator[Path]:
    """Scratch space for one manager. That of any killed one is cleared away first."""
    for name in "outbox", "references", "scratch":
        (work / name).mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with locked(work / "scratch" / ".lock"):
            for other in (work / "scratch").glob("*/"):
                with suppress(BlockingIOError), locked(other / "lock", wait=False):
                    shutil.rmtree(other, ignore_errors=True)
            own = tempfile.TemporaryDirectory(dir=work / "scratch", ignore_cleanup_errors=True)
            home = Path(stack.enter_context(own))
            stack.enter_context(locked(home / "lock"))
        yield home


def _start(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _names(lease: Lease) -> dict[str, object]:
    return {
        "project": lease.project,
        "study": lease.study,
        "run": lease.run,
        "attempt": lease.attempt_id,
    }
