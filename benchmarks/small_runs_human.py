"""What a small run's summaries cost with a million exons: in a batch, and in a process of its own.

There is no aligner here. The time is that from the first alignment to the checksums of the files.
"""

import argparse
import multiprocessing
import resource
import statistics
import time
from pathlib import Path

import numpy as np

from benchmarks import human_runs
from benchmarks.bare_pass import count_and_cover, prepare
from benchmarks.human_alignments import READ, READ_LENGTH, HumanGenes
from benchmarks.timing import WORK
from monorail.reference.catalog import Catalog
from monorail.store.run_folder import RunFolder


def alignments(count: int) -> bytes:
    """Single reads in the exons of 4,000 genes, about as many as a cell shows."""
    rng, reads = np.random.default_rng(1), np.zeros(count, READ)
    genes, weights = rng.choice(human_runs.GENES, 4_000), rng.lognormal(0, 1.5, 4_000)
    exons = rng.choice(genes, count, p=weights / weights.sum()) * human_runs.EXONS_PER_GENE
    reads["contig"], start = human_runs.place(
        exons + rng.integers(human_runs.EXONS_PER_GENE, size=count)
    )
    reads["start"] = start + rng.integers(human_runs.EXON - READ_LENGTH, size=count)
    reads["number"], reads["flag"] = np.arange(count), rng.choice([0, 16], count)
    reads["first_block"], reads["hits"] = READ_LENGTH, 1
    return HumanGenes().encode(reads)


def summarize(catalog: Catalog, records: bytes, path: Path) -> None:
    count_and_cover(catalog, [memoryview(records)], path, threads=1)
    RunFolder(path).checksums()


def forked_seconds(catalog: Catalog, records: bytes, path: Path) -> float:
    child = multiprocessing.get_context("fork").Process(
        target=summarize, args=(catalog, records, path)
    )
    started = time.perf_counter()
    child.start()
    child.join()
    assert child.exitcode == 0
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reads", type=int, default=20_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()

    out = human_runs.human_runs(WORK / "aggregation", runs=0)
    catalog, records = Catalog.open(out.catalog(human_runs.REFERENCE)), alignments(options.reads)
    (path := WORK / "small-runs-human").mkdir(exist_ok=True)
    print(f"{options.reads:,} reads, {human_runs.EXONS:,} exons, one core")
    medians = []
    for name in "on its own", "in a batch":
        times = [forked_seconds(catalog, records, path) for _ in range(options.repeats)]
        medians.append(statistics.median(times))
        print(f"{name}: {medians[-1]:.3f} s, ratio {medians[-1] / medians[0]:.2f}")
        prepare(catalog)
    print(f"peak: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
