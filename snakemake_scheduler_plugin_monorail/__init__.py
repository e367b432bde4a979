"""`--scheduler monorail`: Snakemake's greedy scheduler, with a limit on downloads that wait.

Left alone, Snakemake would fetch a whole study while the first run aligns. The resource
`downloads` cannot stop that by itself, because it is given back when a download ends and not when
the reads are used. So a job that is ready, and whose reads were downloaded, still counts as a
download here until it starts.

Snakemake imports this package whenever it starts, so it imports nothing of monorail's.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from snakemake_interface_scheduler_plugins.base import SchedulerBase
from snakemake_interface_scheduler_plugins.interfaces.jobs import SingleJobSchedulerInterface
from snakemake_interface_scheduler_plugins.registry import SchedulerPluginRegistry

DOWNLOADS = "downloads"


class Scheduler(SchedulerBase):
    def __post_init__(self) -> None:
        greedy: Any = SchedulerPluginRegistry().get_plugin("greedy")
        self._greedy = greedy.scheduler(self.dag, greedy.settings_cls(), self.logger)
        self._downloads: set[Any] = set()

    def select_jobs(
        self,
        selectable_jobs: Sequence[Any],
        remaining_jobs: Sequence[Any],
        available_resources: Mapping[str, Any],
        input_sizes: dict[Any, int],
    ) -> Sequence[Any]:
        def select(jobs: list[Any], resources: Mapping[str, Any]) -> list[Any]:
            return list(self._greedy.select_jobs(jobs, remaining_jobs, resources, input_sizes))

        downloads = [job for job in selectable_jobs if job.scheduler_resources.get(DOWNLOADS)]
        others = set(selectable_jobs).difference(downloads)
        chosen = select(list(others), available_resources)
        if not downloads:
            return chosen
        left = dict(available_resources)
        for job in chosen:
            for name, amount in job.scheduler_resources.items():
                if name in left:
                    left[name] -= amount
        waiting = sum(map(self._follows_a_download, others.difference(chosen)))
        left[DOWNLOADS] = max(0, left.get(DOWNLOADS, len(downloads)) - waiting)
        admitted = select(downloads, left)
        self._downloads.update(admitted)
        return chosen + admitted

    def _follows_a_download(self, job: Any) -> bool:
        is_single = isinstance(job, SingleJobSchedulerInterface)
        return is_single and not self._downloads.isdisjoint(self.dag.job_dependencies(job))
