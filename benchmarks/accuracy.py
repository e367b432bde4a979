"""`monorail run --cohort` beside four other ways of aligning, on a simulated cohort.

    python -m benchmarks.accuracy --genome FASTA --annotation GTF [--seeds 2 3]

The annotation gives the simulation its genes. No aligner is given it. Seed 1 was used for tuning.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

from benchmarks.timing import MONORAIL, WORK, measure
from monorail.aligners.build import build_reference
from monorail.evaluate.genes import Genes
from monorail.evaluate.publish import evaluate
from monorail.simulate.settings import COHORT
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree

OURS = "monorail --cohort"
SHOWN = [f"{kind}_{m}" for kind in ("junction", "overlap") for m in ("precision", "recall", "f")]


def peer_commands(indexes, reference, run, reads, cores):
    """Each at its defaults, with the file that it writes."""
    first, second = reads.pairs[0]
    star = ["STAR", "--runThreadN", cores, "--genomeDir", reference.index]
    star += ["--readFilesIn", first, second, "--readFilesCommand", "zcat"]
    star += ["--outSAMtype", "BAM", "Unsorted", "--outFileNamePrefix", f"{run}."]
    hisat2 = ["hisat2", "-p", cores, "-x", indexes / "hisat2", "-1", first, "-2", second]
    subjunc = ["subjunc", "-T", cores, "-i", indexes / "subread", "-r", first, "-R", second]
    return {
        "STAR one-pass": (star, f"{run}.Aligned.out.bam"),
        "STAR two-pass": ([*star, "--twopassMode", "Basic"], f"{run}.Aligned.out.bam"),
        "HISAT2": ([*hisat2, "-S", f"{run}.sam"], f"{run}.sam"),
        "Subjunc": ([*subjunc, "-o", f"{run}.bam"], f"{run}.bam"),
    }


def seconds_of(commands, folder):
    """Their CPU time. They are run unless they have been run there."""
    record = folder / "seconds.json"
    if not record.exists():
        record.write_text(json.dumps(measure(commands, folder).cpu_seconds))
    return json.loads(record.read_text())


def prepare(genome, annotation, cores):
    home = WORK / "accuracy"
    reference = build_reference(
        home / "reference",
        genome=genome,
        annotations={"G": annotation},
        organism="human",
        threads=cores,
    )
    fasta = reference.genome_fasta
    builds = [
        ["hisat2-build", "-p", cores, fasta, "hisat2"],
        ["subread-buildindex", "-F", "-B", "-o", "subread", fasta],
    ]
    seconds_of(builds, indexes := home / f"indexes-{reference.fingerprint[:12]}")
    return reference, indexes


def simulate(reference, seed, runs, fragments):
    folder = WORK / "accuracy" / f"{reference.fingerprint[:12]}-{seed}-{runs}-{fragments}"
    settings = {"seed": seed, "runs": runs, "fragments": fragments, **COHORT}
    return folder, simulate_study(folder / "simulation", reference=reference, **settings)


def align_with_peers(folder, study, reference, indexes, cores):
    by_run = {r: peer_commands(indexes, reference, r, x, cores) for r, x in study.runs.items()}
    bams, seconds = {}, {}
    for name in next(iter(by_run.values())):
        home = folder / name.replace(" ", "-")
        seconds[name] = seconds_of([peers[name][0] for peers in by_run.values()], home)
        bams[name] = {run: home / peers[name][1] for run, peers in by_run.items()}
    return bams, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genome", type=Path, required=True)
    parser.add_argument("--annotation", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[2, 3])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--fragments", type=int, default=20_000)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    if missing := [tool for tool in ("hisat2", "subjunc") if not shutil.which(tool)]:
        sys.exit(f"{missing[0]} is needed: see Debian's hisat2 and subread.")
    reference, indexes = prepare(options.genome, options.annotation, options.cores)
    for seed in options.seeds:
        folder, study = simulate(reference, seed, options.runs, options.fragments)
        bams, seconds = align_with_peers(folder, study, reference, indexes, options.cores)
        command = [*MONORAIL, "run", study.sheet, "--reference", reference.path, "--out", "out"]
        command += ["--cohort", "--keep-bam", "--cores", options.cores]
        seconds[OURS] = measure([command], folder / "monorail").cpu_seconds
        out = OutputTree(folder / "monorail" / "out" / "second-pass")
        bams[OURS] = {run: out.run(study.study, run).bam for run in study.runs}
        truths = {run: study.true_alignments(run) for run in study.runs}
        scores = evaluate(
            truths, bams, folder / "scores", genes=Genes.of_catalog(reference.catalog)
        )
        print(f"\nSeed {seed}, means over runs; all the scores are in {folder / 'scores'}")
        print(f"{'':20}", *SHOWN, "base_f", "  CPU s")
        for name, of_aligner in scores.aligners.items():
            cells = (f"{of_aligner.mean(m):{len(m)}.4f}" for m in [*SHOWN, "base_f"])
            print(f"{name:20}", *cells, f"{seconds[name]:7.0f}", flush=True)


if __name__ == "__main__":
    main()
