"""The summarizer's peak memory on a human-sized genome, fed an unsorted stream through a pipe.

The peer is the two arrays of 32-bit depths that dense coverage of the same genome would need.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.bare_pass import count_and_cover
from benchmarks.timing import WORK
from monorail.formats import bgzf
from monorail.formats.bam import BamHeader, BamReader
from monorail.reference.catalog import Catalog

FOLDER = WORK / "summarizer-memory"


def summarize_standard_input() -> None:
    records = BamReader(bgzf.inflate(sys.stdin.buffer))
    count_and_cover(Catalog.open(FOLDER / "catalog"), records, FOLDER, threads=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=50_000_000)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        summarize_standard_input()
        return

    from benchmarks.human_alignments import HumanGenes
    from monorail.reference.build_catalog import build_catalog

    FOLDER.mkdir(parents=True, exist_ok=True)
    genes, gtf, usage = HumanGenes(), FOLDER / "refseq.gtf", FOLDER / "usage"
    genes.write_gtf(gtf)
    build_catalog(FOLDER / "catalog", genes.contigs, "human", {"R109": gtf})
    command = [
        "time",
        "-f",
        "%U %S %M",
        "-o",
        usage,
        sys.executable,
        "-m",
        __spec__.name,
        "--child",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, cwd=Path(__file__).parents[1]) as child:
        child.stdin.write(bgzf.compress(BamHeader(b"", genes.contigs).encode(), 0))
        for reads in genes.batches(options.pairs):
            child.stdin.write(bgzf.compress(genes.encode(reads), 0))
        child.stdin.write(bgzf.END_OF_FILE)
    if child.returncode:
        sys.exit("the summarizer failed")
    user, system, kilobytes = map(float, usage.read_text().split())
    bases = sum(genes.contigs.lengths)
    print(f"{options.pairs:,} pairs on {bases:,} bases: {user + system:.1f} CPU s")
    print(f"peak {kilobytes / 1024:.0f} MB, {kilobytes * 1024 / (8 * bases):.3f} of dense coverage")


if __name__ == "__main__":
    main()
