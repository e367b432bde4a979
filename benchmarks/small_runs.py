"""Many small runs through `monorail run`, beside the time that STAR takes to map their reads."""

import argparse
import gzip
from pathlib import Path

from benchmarks.timing import MONORAIL, WORK, compare
from monorail.aligners.build import build_reference
from monorail.aligners.star.aligner import star_command
from monorail.simulate.study import simulate_study


def duplication_rate(files: list[Path]) -> float:
    """The share of reads that repeat an earlier one of their own run."""
    reads = distinct = 0
    for path in files:
        sequences = gzip.decompress(path.read_bytes()).splitlines()[1::4]
        reads, distinct = reads + len(sequences), distinct + len(set(sequences))
    return 1 - distinct / reads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--reads", type=int, default=20_000)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    folder, cores = WORK / f"small-runs-{options.runs}x{options.reads}", options.cores
    study = simulate_study(
        folder / "study",
        runs=options.runs,
        fragments=options.reads,
        paired=False,
        read_length=75,
        error_rate=0.001,
        genome_length=3_000_000,
        genes=500,
    )
    reference = build_reference(
        folder / "reference",
        genome=study.genome,
        annotations={"G026": study.annotation},
        organism="human",
        threads=cores,
    )
    files = [path for reads in study.runs.values() for path in reads.files]
    together, nothing = folder / "together.fq", folder / "nothing.fq"
    with together.open("wb") as file:  # Plain, so that STAR's time is that of mapping alone.
        file.writelines(gzip.decompress(path.read_bytes()) for path in files)
    nothing.touch()

    print(
        f"{options.runs} runs of {options.reads:,} reads of 75 bases, "
        f"{duplication_rate(files):.0%} repeats within a run, {cores} cores"
    )
    index, places = str(reference.index), ["--reference", reference.path, "--out", "out"]
    contenders = {
        "STAR, all reads": [star_command(index, [str(together)], cores)],
        "STAR, no reads": [star_command(index, [str(nothing)], cores)],
        "monorail run": [[*MONORAIL, "run", study.sheet, *places, "--cores", cores]],
    }
    aligning, starting, ours = compare(contenders, folder / "results", options.repeats).values()
    mapping = aligning.seconds - starting.seconds
    print(f"STAR's mapping time: {mapping / options.runs:.3f} s per run")
    print(f"On top of that: {(ours.seconds - mapping) / options.runs:.3f} s per run")


if __name__ == "__main__":
    main()
