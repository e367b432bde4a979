"""A run's summaries against the chain of tools that they replace."""

import gzip
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from monorail.reference.folder import Reference
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder
from monorail.store.run_reads import RunReads
from monorail.summarize.job import RunJob
from monorail.summarize.run import summarize_run
from tests.support import oracles

pytestmark = pytest.mark.xdist_group("oracles")


@dataclass
class Case:
    reads: RunReads
    reference: Reference
    annotations: dict
    ours: RunFolder
    star: list[Path]  # STAR's folder for the pairs, then for the single reads
    megadepth: Path  # the prefix of its files, made from all alignments together

    @property
    def bam(self):
        return self.megadepth.with_suffix(".bam")


@pytest.fixture(scope="module", params=["paired", "single", "three files", "airway"])
def case(request, tmp_path_factory):
    folder, kind = tmp_path_factory.mktemp("case"), request.param
    prefix = "airway_" if kind == "airway" else ""
    reference = request.getfixturevalue(f"{prefix}reference")
    annotations = request.getfixturevalue(f"{prefix}annotations")
    if kind == "airway":
        mates = sorted(request.getfixturevalue("airway").glob("SRR1039508_R?.fastq.gz"))
        reads = RunReads(pairs=(tuple(mates),))
    else:
        layout = {"paired": kind != "single", "unpaired_share": 0.3 * (kind == "three files")}
        (reads,) = simulate_study(
            folder / "reads", runs=1, fragments=8_000, indel_rate=0.001, **layout
        ).runs.values()
    ours = summarize_run(RunJob("s", "r", reads), reference, OutputTree(folder), threads=2)
    star = [
        oracles.star(reference.index, files, folder / f"star{number}")
        for number, files in enumerate(filter(None, [*reads.pairs, reads.singles]))
    ]
    prefix = folder / "megadepth"
    oracles.run("samtools", "merge", f"{prefix}.bam", *(each / "sorted.bam" for each in star))
    oracles.run("samtools", "index", f"{prefix}.bam")
    flags = ["--bigwig", "--auc", "--no-auc-stdout", "--frag-dist", "--min-unique-qual", "10"]
    oracles.run("megadepth", f"{prefix}.bam", *flags, "--prefix", prefix)
    yield Case(reads, reference, annotations, ours, star, prefix)
    shutil.rmtree(folder)


def rows_of(text):
    return [line.split("\t") for line in text.splitlines()]


@pytest.mark.parametrize("track", ["all", "unique"])
def test_coverage_and_its_sums_equal_megadepth_base_by_base(case, track):
    expected = oracles.depths(f"{case.megadepth}.{track}.bw")
    oracles.assert_same_depths(oracles.depths(case.ours.bigwig(track)), expected)

    catalog, qc = case.reference.catalog, case.ours.read_qc().coverage
    by_number = [expected[name] for name in catalog.contigs.names]

    def sums(regions):
        places = zip(regions.contig, regions.start, regions.end, strict=True)
        return [by_number[contig][start:end].sum() for contig, start, end in places]

    assert case.ours.read_sums(track).tolist() == sums(catalog.pieces)
    aucs = dict(rows_of(Path(f"{case.megadepth}.auc.tsv").read_text()))
    assert getattr(qc, f"auc_{track}") == int(aucs[f"{track.upper()}_READS_ALL_BASES"]) > 0
    assert getattr(qc, f"annotated_auc_{track}") == sum(sums(catalog.pieces))
    if track == "all":
        assert qc.intron_sum == sum(sums(catalog.introns)) > 0


def test_fragment_lengths_equal_megadepth(case):
    rows = rows_of(Path(f"{case.megadepth}.frags.tsv").read_text())
    expected = {int(row[0]): int(row[1]) for row in rows if row[0] != "STAT"}
    assert bool(expected) == bool(case.reads.pairs)
    assert case.ours.read_qc().fragment_lengths == expected


@pytest.mark.parametrize("kind", oracles.FEATURE_COUNTS_FLAGS)
def test_read_counts_equal_feature_counts(case, kind):
    qc = case.ours.read_qc()
    for code, gtf in case.annotations.items():
        expected, summary = Counter(), Counter()
        for number, folder in enumerate(case.star):
            flags = ["-p", "--countReadPairs"] if case.reads.pairs and number == 0 else []
            counts, figures = oracles.feature_counts(folder / "Aligned.out.bam", gtf, kind, *flags)
            expected.update(counts)
            summary.update(figures)
        annotation = case.reference.catalog.annotation(code)
        names = annotation.gene_ids if "gene" in kind else annotation.exon_ids
        assert dict(zip(names, case.ours.read_counts(code, kind), strict=True)) == expected
        assert getattr(qc.assigned[code], kind) == summary["Assigned"] > 0
        assert qc.alignments == summary.total()


def test_junctions_equal_stars_tables(case):
    tables = [(folder / "SJ.out.tab").read_text() for folder in case.star]
    unique, multi = Counter(), Counter()
    for contig, first, last, strand, _, _, *counts in rows_of("".join(tables)):
        junction = contig, int(first), int(last), int(strand)
        unique[junction] += int(counts[0])
        multi[junction] += int(counts[1])
    ours, names = case.ours.read_junctions(), case.reference.catalog.contigs.names
    found = list(
        zip([names[n] for n in ours.contig], ours.start + 1, ours.end, ours.strand, strict=True)
    )
    assert len(found) == len(unique) > 0
    assert dict(zip(found, ours.unique_reads, strict=True)) == unique
    assert dict(zip(found, ours.multi_reads, strict=True)) == multi

    regions = [f"{contig}:{first}-{last}" for contig, first, last, _ in found]
    fasta = oracles.run("samtools", "faidx", "-n", 10**9, case.reference.genome_fasta, *regions)
    introns = fasta.upper().split()[1::2]
    assert [motif.decode() for motif in ours.motif] == [each[:2] + each[-2:] for each in introns]
    if len(tables) == 1:
        assert (
            gzip.decompress((case.ours.path / "SJ.out.tab.gz").read_bytes()).decode() == tables[0]
        )


def test_chimeric_junctions_equal_stars(case):
    text = "".join((folder / "Chimeric.out.junction").read_text() for folder in case.star)
    expected = sorted(line for line in text.splitlines() if not line.startswith("#"))
    ours = gzip.decompress((case.ours.path / "Chimeric.out.junction.gz").read_bytes())
    assert expected
    assert ours.decode().splitlines() == expected


def test_star_figures_equal_its_final_logs(case):
    qc = case.ours.read_qc()
    assert (qc.star_unpaired is not None) == (len(case.star) == 2)
    for figures, folder in zip([qc.star, qc.star_unpaired], case.star, strict=False):
        for line in (folder / "Log.final.out").read_text().splitlines()[4:]:
            if "|" in line:
                label, value = (cell.strip() for cell in line.split("|"))
                assert figures[label] == value.rstrip("%")


def test_records_per_contig_equal_idxstats(case):
    rows = rows_of(oracles.run("samtools", "idxstats", case.bam))
    expected = {row[0]: int(row[2]) for row in rows if row[2] != "0"}
    assert case.ours.read_qc().records_per_contig == expected


def test_read_qc_equals_seqtk(case, tmp_path):
    expected, by_position = oracles.seqtk_figures(case.reads.files, tmp_path)
    qc = case.ours.read_qc().reads
    assert expected == {
        "min_len": str(qc.min_length),
        "max_len": str(qc.max_length),
        "avg_len": f"{qc.mean_length:.2f}",
        "distinct": str(qc.distinct_qualities),
        "#bases": str(qc.bases),
        **{f"%{base}": f"{share:.1f}" for base, share in qc.base_percent.items()},
        "avgQ": f"{qc.mean_quality:.1f}",
        "errQ": f"{qc.error_quality:.1f}",
    }
    np.testing.assert_allclose(qc.mean_quality_by_position, by_position, atol=0.0551)


def test_junctions_worked_out_from_the_sorted_bam_equal_stars(case, tmp_path):
    job = RunJob("s", "r", RunReads(alignments=(case.star[0] / "sorted.bam",)))
    folder = summarize_run(job, case.reference, OutputTree(tmp_path))
    found = gzip.decompress((folder.path / "SJ.out.tab.gz").read_bytes()).decode()
    assert found.splitlines() == (case.star[0] / "SJ.out.tab").read_text().splitlines()
