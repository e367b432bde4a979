"""An aligner is added by one module and one line."""

import gzip
import json
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyBigWig
import pytest

from tests.support.extended import ExtendedCopy
from tests.support.genomes import exon, fasta, random_bases, saved

pytestmark = pytest.mark.xdist_group("seams-aligner")

TOY = Path(__file__).with_name("toys") / "exact_aligner.py"
GENOME = {
    "chr1": random_bases(500, 1) + "GT" + random_bases(196, 2) + "AG" + random_bases(800, 3),
    "chr2": random_bases(900, 4),
}
SPLICED_READS, UNMAPPED_READS = 3, 7


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    home = tmp_path_factory.mktemp("toy-aligner")
    monorail = ExtendedCopy(home / "project").add(TOY, "Exact", "monorail/aligners/registry.py")
    draw = random.Random(0)
    # Each read is a contig and the blocks that it covers.
    starts = [(draw.choice(list(GENOME)), draw.randrange(860)) for _ in range(90)]
    reads = [(contig, [(start, start + 40)]) for contig, start in starts]
    reads += [("chr1", [(480, 500), (700, 720)])] * SPLICED_READS
    texts = ["".join(GENOME[contig][a:b] for a, b in blocks) for contig, blocks in reads]
    texts += [random_bases(40, seed) for seed in range(10, 10 + UNMAPPED_READS)]
    saved(home / "reads.fa", fasta({f"read{n}x": text for n, text in enumerate(texts)}))
    saved(home / "sheet.csv", "run,study,fastq_1\nr,s1,reads.fa\n")
    saved(home / "genome.fa", fasta(GENOME))
    saved(home / "genes.gtf", exon(301, 500) + exon(701, 800))
    build = "reference build --genome genome.fa --annotation G=genes.gtf --organism human --out ref"
    monorail(*build.split(), "--aligner", "toy", cwd=home)
    monorail(*"run sheet.csv --reference ref --out out --aligner toy --cores 1".split(), cwd=home)

    depth = {name: np.zeros(len(bases)) for name, bases in GENOME.items()}
    for contig, blocks in reads:
        for start, end in blocks:
            depth[contig][start:end] += 1
    return SimpleNamespace(
        home=home,
        monorail=lambda line, **options: monorail(*line.split(), cwd=home, **options),
        run=home / "out/runs/s1/r",
        depth=depth,
        mapped=len(reads),
    )


def test_coverage_junctions_and_sums_are_those_of_the_reads(toy):
    with pyBigWig.open(str(toy.run / "all.bw")) as bigwig:
        for name, depth in toy.depth.items():
            assert np.nan_to_num(bigwig.values(name, 0, len(depth))).tolist() == depth.tolist()
    junctions = gzip.decompress((toy.run / "SJ.out.tab.gz").read_bytes()).decode()
    assert junctions.split() == f"chr1 501 700 1 1 0 {SPLICED_READS} 0 20".split()
    (sums,) = toy.home.glob("out/recount3/**/*.gene_sums.s1.G.gz")
    expected = toy.depth["chr1"][300:500].sum() + toy.depth["chr1"][700:800].sum()
    assert pd.read_table(sums, comment="#").iloc[0].tolist() == ["A", expected]


def test_the_metrics_reach_the_qc_table(toy):
    (table,) = toy.home.glob("out/recount3/**/*.recount_qc.s1.MD.gz")
    row = pd.read_table(table).iloc[0]
    assert row["aligner"] == "Toy"
    assert row["star.number_of_input_reads"] == toy.mapped + UNMAPPED_READS
    assert row["star.uniquely_mapped_reads_number"] == toy.mapped
    assert row["star.average_mapped_length"] == 40


def test_the_stored_files_name_the_aligner(toy):
    reference = json.loads((toy.home / "ref/reference.json").read_text())
    assert reference["star_version"] is None
    assert reference["toy"]["index_bytes"] == (toy.home / "ref/toy/genome.txt").stat().st_size
    manifest = json.loads((toy.run / "manifest.json").read_text())
    assert manifest["reference_fingerprint"] == reference["fingerprint"] + "-toy"
    assert manifest["parameters"]["mismatches"] == 0
    assert "logs/toy.txt" in manifest["files"]
    assert "genome with Toy" in (toy.home / "out/report.html").read_text()


def test_the_results_verify_and_stay_current(toy):
    toy.monorail("verify out")
    assert "0 summarized" in toy.monorail("run sheet.csv --reference ref --out out").stderr


def test_the_grid_runs_it(toy):
    toy.monorail("grid init")
    toy.monorail("grid enqueue sheet.csv --project p --reference ref --out grid-out")
    toy.monorail("grid work --until-empty --runners 1 --cores 1 --min-free-disk 0")
    toy.monorail("grid collect")
    assert (toy.home / "grid-out/runs/s1/r/all.bw").read_bytes() == (
        toy.run / "all.bw"
    ).read_bytes()


def test_its_traits_are_respected(toy):
    saved(toy.home / "long.fa", fasta({"long": GENOME["chr2"][:101]}))
    too_long = toy.monorail(
        "sample l --study s --reads long.fa --reference ref --out o", check=False
    )
    assert too_long.returncode == 2
    assert "Toy takes reads of up to 100 bases" in too_long.stderr
    second_pass = toy.monorail("reference cohort out --reference ref", check=False)
    assert second_pass.returncode == 2
    assert "The second pass needs STAR" in second_pass.stderr


def test_a_release_without_it_refuses_its_reference_by_name(toy, cli):
    arguments = "sample r --study s --reads reads.fa --reference ref --out elsewhere".split()
    result = cli(*arguments, cwd=toy.home, check=False)
    assert result.returncode == 2
    assert "There is no aligner 'toy'" in result.stderr
