"""`monorail cohort` on a human-sized genome, beside decoding each run's bigWig once.

    python -m benchmarks.cohort [--runs N] [--reads N] [--cores N]

Twenty runs are made. Any more are links to those. At most 256 files may be open.
"""

import argparse
import os
import resource
import shutil
import time

import numpy as np

from benchmarks.human_runs import (
    CONTIGS,
    EXON,
    EXONS,
    EXONS_PER_GENE,
    GENES,
    STUDY,
    human_runs,
    place,
)
from benchmarks.timing import MONORAIL, WORK, measure
from monorail.formats.bigwig.reader import open_bigwig
from monorail.formats.bigwig.writer import BigWigWriter
from monorail.formats.intervals import genome_keys
from monorail.formats.steps import STEP
from monorail.store.output_tree import OutputTree
from tests.support.synthetic_runs import make_qc

DISTINCT_RUNS, READ_LENGTH, STRAY_SHARE = 20, 100, 0.1


def write_coverage(path, reads, rng):
    """Reads fall on the exons of expressed genes, but for some that fall anywhere."""
    levels = np.random.default_rng(0).lognormal(2, 2, GENES) * rng.lognormal(0, 0.4, GENES)
    per_gene = rng.multinomial(reads, levels / levels.sum())
    exon = np.repeat(np.arange(GENES) * EXONS_PER_GENE, per_gene)
    exon += rng.integers(0, EXONS_PER_GENE, reads)
    is_stray = rng.random(reads) < STRAY_SHARE
    contig, start = place(np.where(is_stray, rng.integers(0, EXONS, reads), exon))
    starts = genome_keys(contig, start + rng.integers(0, np.where(is_stray, 20 * EXON, EXON)))
    edges = np.sort(np.concatenate([2 * starts + 1, 2 * (starts + READ_LENGTH)]))
    depth, edges = np.cumsum(2 * (edges & 1) - 1), edges >> 1
    rows = np.flatnonzero((np.diff(edges) > 0) & (depth[:-1] > 0))
    steps = np.empty(len(rows), STEP)
    steps["contig"], steps["value"] = edges[rows] >> 32, depth[rows]
    steps["start"], steps["end"] = edges[rows] & 0xFFFFFFFF, edges[rows + 1] & 0xFFFFFFFF
    path.unlink()  # It is a link to an empty file that other benchmarks share.
    with path.open("wb") as file:
        writer = BigWigWriter(file, CONTIGS)
        writer.add(steps)
        writer.finish()


def make_cohort(runs, reads):
    out = OutputTree(WORK / "cohort" / f"{runs}x{reads}")
    shutil.rmtree(out.root, ignore_errors=True)
    plain = human_runs(WORK / "aggregation", min(runs, DISTINCT_RUNS))
    shutil.copytree(plain.state / "catalogs", out.state / "catalogs", copy_function=os.link)
    for number in range(runs):
        run, model = out.run(STUDY, f"run{number:04}"), f"run{number % DISTINCT_RUNS:04}"
        source = plain if number < DISTINCT_RUNS else out
        shutil.copytree(source.run(STUDY, model).path, run.path, copy_function=os.link)
        if source is plain:
            write_coverage(run.bigwig(), reads, np.random.default_rng(number))
            run.write_qc(make_qc(reads * READ_LENGTH, []))
    return out


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--reads", type=int, default=3_000_000)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    out = make_cohort(options.runs, options.reads)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    started, steps = time.process_time(), 0
    for run in out.finished_runs(STUDY):
        with open_bigwig(str(run.bigwig())) as bigwig:
            steps += sum(map(len, bigwig.steps()))
    decoding = time.process_time() - started
    cost = measure([[*MONORAIL, "cohort", out.root, "--cores", options.cores]], out.root / "cwd")
    print(f"{options.runs} runs with {steps:,} steps: decoding takes {decoding:.1f} CPU s")
    print(
        f"monorail cohort: {cost.seconds:.1f} s, {cost.cpu_seconds:.1f} CPU s "
        f"({cost.cpu_seconds / decoding:.1f} times that), {cost.megabytes:.0f} MB"
    )


if __name__ == "__main__":
    main()
