"""`monorail coverage` beside Megadepth and mosdepth, on a human-sized BAM and its bigWig."""

import argparse
import filecmp
import subprocess
import sys

from benchmarks.human_alignments import HumanGenes
from benchmarks.timing import MONORAIL, WORK, compare
from monorail.system.atomic import replacing_file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=4_000_000)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    folder, cores = WORK / "coverage", options.cores
    bam, bed, results = folder / f"{options.pairs}.bam", folder / "exons.bed", folder / "results"
    if not bam.exists():
        with replacing_file(bam) as draft:
            genes = HumanGenes()
            genes.write_bed(bed)
            genes.write_sorted_bam(draft, options.pairs)
    subprocess.run(["samtools", "index", "-@", str(cores), bam], check=True)

    # Given an index and a BED file, Megadepth would leave the other reads out of its bigWigs.
    tables = ["--annotation", bed, "--no-annotation-stdout", "--prefix", "out", "--threads", cores]
    flags = [
        bam,
        *tables,
        *"--bigwig --min-unique-qual 10 --auc --no-auc-stdout --no-index".split(),
    ]
    print(f"BAM of {options.pairs:,} pairs to two bigWigs, AUCs and exon sums; {cores} cores")
    contenders = {
        "monorail": [[*MONORAIL, "coverage", *flags]],
        "megadepth": [["megadepth", *flags]],
        "mosdepth, one track": [["mosdepth", "-t", cores, "-F", 260, "--by", bed, "out", bam]],
        "inflating, one core": [["bgzip", "-dc", bam]],
    }
    compare(contenders, results / "bam", options.repeats)
    ours, theirs = results / "bam" / "monorail", results / "bam" / "megadepth"
    require_equal(ours, theirs, "out.annotation.tsv", "out.unique.tsv", "out.auc.tsv")
    for name in "out.all.bw", "out.unique.bw":
        sizes = [(each / name).stat().st_size / 1e6 for each in (ours, theirs)]
        print(f"{name}: {sizes[0]:.1f} MB, {sizes[0] / sizes[1]:.2f} of Megadepth's {sizes[1]:.1f}")

    print("\nMegadepth's bigWig to exon sums")
    flags = [theirs / "out.all.bw", *tables]
    contenders = {
        "monorail": [[*MONORAIL, "coverage", *flags]],
        "megadepth": [["megadepth", *flags]],
    }
    compare(contenders, results / "bigwig", options.repeats)
    require_equal(*(results / "bigwig" / name for name in contenders), "out.annotation.tsv")


def require_equal(ours, theirs, *names) -> None:
    for name in names:
        if not filecmp.cmp(ours / name, theirs / name, shallow=False):
            sys.exit(f"{ours / name} differs from {theirs / name}")


if __name__ == "__main__":
    main()
