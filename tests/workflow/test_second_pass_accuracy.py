"""The second pass stays as accurate as in release 0.1.0, against the truth of a simulation."""

import csv

# On this cohort, release 0.1.0 has a junction F-score of 0.931 in the first pass and 0.957 in the
# second, and an overlap F-score of 0.870 and 0.957.
FLOORS = {"junction_f": 0.95, "overlap_f": 0.95}
LEAST_GAINS = {"junction_f": 0.02, "overlap_f": 0.08}


def test_the_second_pass_is_accurate_and_better_than_the_first(cli, tmp_path):
    for command in (
        "simulate --cohort --seed 1 --runs 6 --fragments 3000 --out sim",
        "reference build --genome sim/genome.fa --annotation G026=sim/annotation.gtf"
        " --organism human --out ref",
        "run sim/samples.tsv --reference ref --out out --cohort --keep-bam",
        "evaluate sim --bam first=out --bam second=out/second-pass --out scores",
    ):
        cli(*command.split(), cwd=tmp_path)
    with (tmp_path / "scores/summary.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["metric"] in FLOORS]
    means = {(row["aligner"], row["metric"]): float(row["mean"]) for row in rows}
    for metric, floor in FLOORS.items():
        assert means["second", metric] >= floor, means
        assert means["second", metric] - means["first", metric] >= LEAST_GAINS[metric], means
