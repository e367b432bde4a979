import pytest

from monorail.summarize.options import RunOptions
from monorail.workflow.resources import Budget, JobMemory, working_mb


@pytest.mark.parametrize(
    ("cores", "memory_mb", "runs", "at_once", "threads"),
    [
        (16, 64_000, 100, 2, 8),  # Memory is the limit.
        (16, 900_000, 100, 4, 4),  # Cores are.
        (16, 900_000, 1, 1, 16),
        (2, 900_000, 100, 1, 2),
        (8, 16_000, 100, 1, 8),  # Too little memory still allows an attempt.
    ],
)
def test_no_more_runs_start_than_fit(cores, memory_mb, runs, at_once, threads):
    budget = Budget.share(cores, memory_mb, 30_000, runs)
    assert budget.threads_per_run == threads
    assert min(budget.memory_mb // 30_000, cores // threads, runs) == at_once


def test_an_index_that_is_held_is_counted_once():
    assert JobMemory(30_000, 64_000, is_held=False).job_mb(3_000) == 33_000
    held = JobMemory(30_000, 64_000, is_held=True)
    for each_mb in 1_000, 3_000, 3_400, 17_000, 17_001:
        assert 64_000 // held.job_mb(each_mb) == 34_000 // each_mb
    assert held.job_mb(40_000) == 64_000  # Or it would never start.


@pytest.mark.parametrize(
    ("options", "reads_mb", "table_mb"),
    [({}, 50, 50), ({}, 9_000, 2_000), ({"collapse_mb": 0}, 50, 0), ({"keep_bam": True}, 50, 0)],
)
def test_the_table_of_repeats_is_counted(options, reads_mb, table_mb):
    assert working_mb(RunOptions.from_config(options), reads_mb) == 2_500 + table_mb
