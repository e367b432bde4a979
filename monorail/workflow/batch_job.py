"""`monorail batch`: many small runs for the price of one start-up.

This process loads all that the runs have in common, and forks once for each. So a run that crashes
or is killed takes no other along.
"""

import gc
import logging
import multiprocessing
import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from monorail.aligners.registry import ALIGNERS
from monorail.aligners.shared_index import SharedIndex
from monorail.errors import MonorailError
from monorail.reference.folder import Reference
from monorail.sources.credentials import with_secrets
from monorail.sources.fetch import FetchFolder
from monorail.store.manifests import build_validators
from monorail.store.output_tree import OutputTree
from monorail.summarize.options import RunOptions
from monorail.workflow.batches import Batch
from monorail.workflow.link import Event
from monorail.workflow.plan import FETCH_LOG, FETCH_RECEIPT, RUN_LOG
from monorail.workflow.task import Task, is_done, needs_aligner, run_task

logger = logging.getLogger(__name__)

Work = Callable[[Task, int], object]  # It is given a number of threads.


@dataclass(frozen=True)
class BatchJob:
    """Each step skips the runs that have had it, and returns those that failed."""

    batch: Batch
    reference: Reference
    out: OutputTree
    options: RunOptions
    signed_in: Sequence[Path] = ()

    def fetch(self) -> list[Task]:
        def work(task: Task, threads: int) -> None:
            with FetchFolder(self.out, task.study, task.name).holding(task.source, keep=True):
                receipt = self._path(FETCH_RECEIPT, task)
                receipt.parent.mkdir(parents=True, exist_ok=True)
                receipt.touch()

        import_module("monorail.sources.download")
        tasks = [task for task in self._undone() if not self._is_fetched(task)]
        return self._fork_each(tasks, work, FETCH_LOG, cores=1, at_once=1)

    def summarize(
        self, *, cores: int, at_once: int, scratch: Path | None = None, fetched_only: bool = False
    ) -> list[Task]:
        def work(task: Task, threads: int) -> None:
            run_task(task, self.reference, self.out, self.options, threads=threads, scratch=scratch)

        undone = self._undone()
        lacking = [task for task in undone if fetched_only and not self._is_fetched(task)]
        tasks = [task for task in undone if task not in lacking]
        if not tasks:
            return lacking
        with SharedIndex() as genome:
            if ALIGNERS[self.reference.aligner].shares_index and any(map(needs_aligner, tasks)):
                self.reference.index_is_shared = genome.hold(self.reference)
                if not self.reference.index_is_shared:
                    at_once = 1  # The job has the memory for one index.
            self._warm_up()
            return lacking + self._fork_each(tasks, work, RUN_LOG, cores=cores, at_once=at_once)

    def _undone(self) -> list[Task]:
        return [
            task
            for task in self.batch.tasks
            if not is_done(task, self.out.run(task.study, task.name), self.reference, self.options)
        ]

    def _is_fetched(self, task: Task) -> bool:
        return self._path(FETCH_RECEIPT, task).exists()

    def _path(self, pattern: str, task: Task) -> Path:
        return self.out.root / pattern.format(study=task.study, run=task.name)

    def _warm_up(self) -> None:
        from monorail.summarize.run import prepare

        build_validators()
        prepare(self.reference, self.options)
        gc.freeze()  # A child's collector would otherwise touch, and so copy, every page.

    def _fork_each(
        self, tasks: Sequence[Task], work: Work, log: str, *, cores: int, at_once: int
    ) -> list[Task]:
        is_fetch = log == FETCH_LOG
        waiting, failed = deque(tasks), []
        running: dict[BaseProcess, tuple[Task, int]] = {}
        try:
            while waiting or running:
                while room := min(len(waiting), min(at_once, cores) - len(running)):
                    threads = (cores - sum(taken for _, taken in running.values())) // room
                    task = waiting.popleft()
                    self._tell(Event.FETCH_STARTED if is_fetch else Event.RUN_STARTED, task)
                    child: BaseProcess = multiprocessing.get_context("fork").Process(
                        target=self._in_child, args=(work, task, threads, self._path(log, task))
                    )
                    child.start()
                    running[child] = task, threads
                ended = wait([child.sentinel for child in running])
                for child in [child for child in running if child.sentinel in ended]:
                    child.join()
                    task, _ = running.pop(child)
                    if child.exitcode:
                        failed.append(task)
                    if child.exitcode or not is_fetch:
                        self._tell(Event.RUN_FAILED if child.exitcode else Event.RUN_FINISHED, task)
        finally:
            for child in running:
                child.terminate()
            for child in running:
                child.join()
        return failed

    def _in_child(self, work: Work, task: Task, threads: int, log: Path) -> None:
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("wb") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        try:
            source = with_secrets(task.source, task.name, self.signed_in)
            work(replace(task, source=source), threads)
        except (MonorailError, OSError) as error:
            sys.exit(f"error: {error}")
        except KeyboardInterrupt:
            sys.exit(130)

    def _tell(self, event: Event, task: Task) -> None:
        logger.info("%s %s", task.label, event)
        with suppress(OSError), self.batch.events.open("a") as events:
            events.write(f"{event} {task.label}\n")
