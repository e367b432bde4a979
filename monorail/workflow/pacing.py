"""Keeping downloads just ahead of the aligner.

Left alone, Snakemake would fetch a whole study while the first run aligns. A resource cannot stop
it, being given back when the download ends and not when the files are deleted. Nor can a chain of
dependencies, which one failed run would break. So the scheduler's choice of fetch jobs is made
here. The attributes used are not promised by Snakemake; tests/workflow/test_pacing.py holds them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from monorail.sources.fetch import FetchFolder
from monorail.store.output_tree import OutputTree

FETCH_RULES = "fetch_run", "fetch_batch"


class Unit(NamedTuple):
    """What one job works on: either a run or a batch."""

    study: str
    run: str
    batch: str


class Pacer:
    """At most `ahead` runs or batches are being fetched, or are fetched and wait for their turn."""

    def __init__(
        self, scheduler: Any, out: OutputTree, runs: Mapping[Unit, Sequence[str]], ahead: int
    ) -> None:
        self._runs = runs
        self._scheduler, self._out, self._ahead = scheduler, out, ahead
        self._select_others = scheduler.job_selector
        self._admitted: set[Unit] = set()
        self._cleared: set[Any] = set()
        # What an interrupted command left goes first, or it would lie there beside the rest.
        begun = {(folder.study, folder.run) for folder in FetchFolder.all_in(out)}
        self._order = {
            unit: (begun.isdisjoint((unit.study, name) for name in names), place)
            for place, (unit, names) in enumerate(runs.items())
        }

    def take_over(self) -> None:
        self._scheduler.job_selector = self._select

    def _select(self, ready: Iterable[Any]) -> list[Any]:
        self._clear_after_failures()
        others = {job for job in ready if not _is_fetch(job)}
        chosen = list(self._select_others(others)) if others else []
        fetches = self._admit(chosen)
        self._scheduler.update_available_resources(fetches)
        return chosen + fetches

    def _admit(self, chosen: list[Any]) -> list[Any]:
        unstarted = set(self._scheduler.open_jobs).difference(chosen)
        waiting = self._admitted.intersection(_units(j for j in unstarted if not _is_fetch(j)))
        fetching = sum(map(_is_fetch, self._scheduler.running))
        room = max(0, self._ahead - len(waiting) - fetching)
        queue = sorted(filter(_is_fetch, unstarted), key=lambda job: self._order[_unit(job)])
        self._admitted.update(_units(queue[:room]))
        return queue[:room]

    def _clear_after_failures(self) -> None:
        """A job deletes its own reads, unless it is killed."""
        for unit in _units(self._scheduler.failed - self._cleared):
            for run in self._runs.get(unit, ()):
                FetchFolder(self._out, unit.study, run).discard()
        self._cleared.update(self._scheduler.failed)


def _is_fetch(job: Any) -> bool:
    return not job.is_group() and job.rule.name in FETCH_RULES


def _unit(job: Any) -> Unit:
    return Unit(*(job.wildcards.get(name, "") for name in Unit._fields))


def _units(jobs: Iterable[Any]) -> Iterator[Unit]:
    for job in jobs:
        for member in job.jobs if job.is_group() else [job]:
            if (unit := _unit(member)).run or unit.batch:
                yield unit
