"""One run through monorail, beside STAR alone and beside the classic chain of tools.

python -m benchmarks.whole_run [--workloads single paired] [--repeats N] [--all]
"""

import argparse
import gzip
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.timing import MONORAIL, WORK, Command, compare
from monorail.aligners.build import build_reference
from monorail.aligners.star.aligner import ALIGNMENT_SETTINGS, star_command
from monorail.reference.folder import Reference
from monorail.simulate.study import SimulatedStudy, simulate_study
from monorail.system.atomic import replacing_file

# mates, reads or pairs, and the share of them that are repeats
WORKLOADS = {"single": (1, 3_000_000, 0.5), "paired": (2, 1_500_000, 0.05)}
FEATURE_COUNTS_MODES = ["-M --primary", "-M --primary -Q 10", "-O -f", "-O -f -Q 10"]


def classic_chain(
    study: SimulatedStudy, reads: list[Path], reference: Reference, cores: int
) -> list[Command]:
    star = ["STAR", "--runThreadN", cores, "--genomeDir", reference.index]
    star += "--readFilesIn", *reads, "--readFilesCommand", "zcat"
    star += [word for name, value in ALIGNMENT_SETTINGS.items() for word in (f"--{name}", value)]
    star += "--outSAMtype BAM Unsorted --outSAMmode NoQS --outSAMattributes NH MD".split()
    star += "--chimOutType Junctions --chimOutJunctionFormat 1".split()
    megadepth = f"megadepth sorted.bam --threads {cores} --bigwig --auc --frag-dist --prefix run"
    counting = f"featureCounts -T {cores} -o counts".split()
    counting += ["-p", "--countReadPairs"] * (len(reads) == 2)
    return [
        star,
        f"samtools sort -@ {cores} -o sorted.bam Aligned.out.bam".split(),
        f"samtools index -@ {cores} sorted.bam".split(),
        ["samtools", "idxstats", "sorted.bam"],
        [*megadepth.split(), "--min-unique-qual", 10, "--annotation", write_pieces(reference)],
        *(
            [*counting, *mode.split(), "-a", study.annotation, "Aligned.out.bam"]
            for mode in FEATURE_COUNTS_MODES
        ),
        *(["seqtk", "fqchk", "-q0", path] for path in reads),
    ]


def write_pieces(reference: Reference) -> Path:
    path, pieces = reference.path.with_name("pieces.bed"), reference.catalog.pieces
    names = [reference.catalog.contigs.names[number] for number in pieces.contig]
    rows = zip(names, pieces.start, pieces.end, strict=True)
    path.write_text("".join(f"{name}\t{start}\t{end}\n" for name, start, end in rows))
    return path


def with_repeats(sources: list[Path], fragments: int, repeats: float, folder: Path) -> list[Path]:
    """So many reads, of which just that share repeat an earlier one. A few have many copies."""
    paths = [folder / f"{fragments}-{repeats}-{mate}.fastq.gz" for mate in range(len(sources))]
    if all(path.exists() for path in paths):
        return paths
    mates = [gzip.decompress(source.read_bytes()).splitlines() for source in sources]
    by_bases = dict(zip(zip(*(lines[1::4] for lines in mates), strict=True), count(), strict=False))
    rng, wanted = np.random.default_rng(1), round(fragments * (1 - repeats))
    distinct = rng.choice(list(by_bases.values()), wanted, replace=False)
    weights = rng.lognormal(0, 2, wanted)
    copies = rng.choice(distinct, fragments - wanted, p=weights / weights.sum())
    order = rng.permutation(np.concatenate([distinct, copies])).tolist()
    for path, lines in zip(paths, mates, strict=True):
        with replacing_file(path) as draft, gzip.open(draft, "wb", compresslevel=1) as file:
            for number, read in enumerate(order, 1):
                file.write(
                    b"@SIM.%d\n%s\n+\n%s\n" % (number, *lines[4 * read + 1 : 4 * read + 4 : 2])
                )
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--all", action="store_true", help="Also without collapsing, and the chain."
    )
    options = parser.parse_args()

    folder, cores = WORK / "whole-run", options.cores
    study = simulate_study(
        folder / "study",
        runs=1,
        fragments=3_000_000,
        # Short, clean reads on a small genome are quick to align, which is the hard case for us.
        read_length=75,
        error_rate=0.003,
        genome_length=10_000_000,
        genes=2_000,
    )
    reference = build_reference(
        folder / "reference",
        genome=study.genome,
        annotations={"G026": study.annotation},
        organism="human",
        threads=cores,
    )
    (simulated,) = study.runs.values()
    for name in options.workloads:
        mates, fragments, repeats = WORKLOADS[name]
        reads = with_repeats(simulated.files[:mates], fragments, repeats, folder)
        sheet = folder / f"{name}.tsv"
        columns = ["run", "study", "fastq_1", "fastq_2"][: 2 + mates]
        sheet.write_text("\t".join(columns) + "\n" + "\t".join(["r", "s", *map(str, reads)]))
        alone = star_command(str(reference.index), map(str, reads), cores)
        places = ["--reference", reference.path, "--out", "out", "--cores", cores]
        sample = [*MONORAIL, "sample", "r", "--study=s", *(f"--reads={r}" for r in reads), *places]
        contenders = {
            "STAR alone": [[*alone, "--readFilesCommand", "zcat"]],
            "monorail sample": [sample],
            "monorail run": [[*MONORAIL, "run", sheet, *places]],
        }
        if options.all:
            contenders["sample --no-collapse"] = [[*sample, "--no-collapse"]]
            contenders["classic chain"] = classic_chain(study, reads, reference, cores)
        print(f"{fragments:,} {name} reads of 75 bases, {repeats:.0%} repeats, {cores} cores")
        compare(contenders, folder / "results", options.repeats)


if __name__ == "__main__":
    main()
