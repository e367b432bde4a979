"""How many runs lie on disk, with the real rules and scheduler and a shell script for the jobs."""

import os
import subprocess
import sys
from itertools import accumulate

from tests.support.scripted_jobs import replace_jobs

RUNS = int(os.environ.get("MONORAIL_PACING_RUNS", "60"))
DOWNLOADS, ALIGNED_AT_ONCE = 2, 1

# Downloads are quick and aligning is slow. A run that ends in 3 cannot be fetched, and one that
# ends in 7 is killed as it aligns, and so leaves its reads behind.
JOB = """
run=$2 reads=results/state/fetched/s/$2
if echo "$*" | grep -q fetch-only; then
    mkdir -p $reads
    echo fetch $run $(ls results/state/fetched/s | wc -l) >> trace
    case $run in *3) rmdir $reads; echo fetched $run 0 >> trace; exit 1;; esac
    echo fetched $run 0 >> trace
else
    [ -d $reads ] || exit 9
    sleep 0.05
    echo align $run $(ls results/state/fetched/s | wc -l) >> trace
    case $run in *7) kill -9 $$;; esac
    rmdir $reads
    make_run s $run
fi
"""


def trace_of(job, reference, tmp_path, *settings):
    replace_jobs(tmp_path, job)
    result = subprocess.run(
        [
            *(sys.executable, "-m", "snakemake", "summarize", "--cores=2", "--keep-going"),
            *(
                "--scheduler=monorail",
                "--config",
                "sheets=sheet.csv",
                f"reference={reference.path}",
            ),
            *settings,
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60 + RUNS,
    )
    assert (tmp_path / "trace").exists(), result.stderr
    return [line.split() for line in (tmp_path / "trace").read_text().splitlines()]


def test_few_runs_are_ever_on_disk_though_some_fail(reference, tmp_path):
    names = [f"r{number}" for number in range(RUNS)]
    rows = [f"{name},s,http://127.0.0.1:9/{name}.fq" for name in names]
    (tmp_path / "sheet.csv").write_text("\n".join(["run,study,fastq_1", *rows]))
    for leftover in (names[-1], "no_longer_listed"):
        (tmp_path / "results/state/fetched/s" / leftover).mkdir(parents=True)
    trace = trace_of(JOB, reference, tmp_path)

    aligned = [(run, int(on_disk)) for step, run, on_disk in trace if step == "align"]
    assert sorted(run for run, _ in aligned) == sorted(x for x in names if not x.endswith("3"))
    assert max(int(on_disk) for _, _, on_disk in trace) == DOWNLOADS + ALIGNED_AT_ONCE
    assert max(accumulate({"fetch": 1, "fetched": -1}.get(x[0], 0) for x in trace)) <= DOWNLOADS
    # While one run aligns on every core, the next are fetched.
    assert sum(on_disk > 1 for _, on_disk in aligned) > len(aligned) * 0.8
    assert not list((tmp_path / "results/state/fetched/s").iterdir())


# The second batch is killed as it aligns.
BATCH_JOB = """
reads=results/state/fetched/s
runs=$(cut -d'"' -f4 "$2")
case "$*" in
*--at-once*)
    sleep 0.2
    echo align $(ls $reads | wc -l) >> trace
    case "$2" in */2.jsonl) kill -9 $$;; esac
    for run in $runs; do rmdir $reads/$run; done;;
*)
    for run in $runs; do mkdir -p $reads/$run; done
    echo fetch $(ls $reads | wc -l) >> trace;;
esac
"""


def test_a_batch_counts_as_one_run(reference, tmp_path):
    rows = [f"r{number},s,http://127.0.0.1:9/{number}.fq,1000" for number in range(24)]
    (tmp_path / "sheet.csv").write_text("\n".join(["run,study,fastq_1,bytes_1", *rows]))
    trace = trace_of(BATCH_JOB, reference, tmp_path, "batch_runs=3")
    assert sorted(step for step, _ in trace) == ["align"] * 8 + ["fetch"] * 8
    assert 3 < max(int(on_disk) for _, on_disk in trace) <= 3 * (DOWNLOADS + ALIGNED_AT_ONCE)
