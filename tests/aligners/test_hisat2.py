"""A run aligned by HISAT2, against outside tools on the BAM that it gives when run by hand."""

import gzip
import random
import re
from collections import Counter
from types import SimpleNamespace

import pysam
import pytest

from monorail.aligners.build import build_reference
from monorail.errors import InputError, ToolError
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.store.run_reads import RunReads
from monorail.summarize.job import RunJob
from monorail.summarize.options import RunOptions
from monorail.summarize.run import summarize_run
from tests.support import oracles
from tests.support.hisat2 import hisat2, hisat2_reference

pytestmark = pytest.mark.xdist_group("hisat2")


@pytest.fixture(scope="module")
def reference(common_folder, study, annotations):
    return hisat2_reference(common_folder, study, annotations)


def summarized(folder, reads, reference, threads=1, **options):
    job = RunJob("s", "r", reads, RunOptions.from_config(options))
    return summarize_run(job, reference, OutputTree(folder), threads=threads)


@pytest.fixture(scope="module", params=["single", "three files"])
def case(request, reference, tmp_path_factory):
    folder, is_paired = tmp_path_factory.mktemp("hisat2"), request.param != "single"
    layout = {"paired": is_paired, "unpaired_share": 0.3 * is_paired}
    (reads,) = simulate_study(
        folder / "reads", runs=1, fragments=4_000, indel_rate=0.001, **layout
    ).runs.values()
    by_hand = [
        hisat2(reference.index, files, folder / f"by-hand{number}")
        for number, files in enumerate(filter(None, [*reads.pairs, reads.singles]))
    ]
    bam, prefix = folder / "sorted.bam", folder / "megadepth"
    oracles.run("samtools", "cat", "-o", folder / "all.bam", *(x / "aligned.bam" for x in by_hand))
    oracles.run("samtools", "sort", "--write-index", "-o", bam, folder / "all.bam")
    flags = ["--bigwig", "--auc", "--no-auc-stdout", "--frag-dist", "--min-unique-qual", "10"]
    oracles.run("megadepth", bam, *flags, "--prefix", prefix)
    ours = summarized(folder, reads, reference, threads=2, keep_bam=True, keep_variants=True)
    return SimpleNamespace(reads=reads, by_hand=by_hand, bam=bam, folder=folder, ours=ours)


def records(bam):
    with pysam.AlignmentFile(bam) as file:
        return list(file)


@pytest.mark.parametrize("track", ["all", "unique"])
def test_coverage_equals_megadepth(case, track):
    expected = oracles.depths(case.folder / f"megadepth.{track}.bw")
    oracles.assert_same_depths(oracles.depths(case.ours.bigwig(track)), expected)
    auc = getattr(case.ours.read_qc().coverage, f"auc_{track}")
    assert auc == sum(depths.sum() for depths in expected.values()) > 0


def test_fragment_lengths_equal_megadepth(case):
    rows = map(str.split, (case.folder / "megadepth.frags.tsv").read_text().splitlines())
    expected = {int(row[0]): int(row[1]) for row in rows if row[0] != "STAT"}
    assert bool(expected) == bool(case.reads.pairs)
    assert case.ours.read_qc().fragment_lengths == expected


@pytest.mark.parametrize("kind", oracles.FEATURE_COUNTS_FLAGS)
def test_read_counts_equal_feature_counts(case, reference, annotations, kind):
    expected, gtf = Counter(), annotations["G026"]
    for number, folder in enumerate(case.by_hand):
        flags = ["-p", "--countReadPairs"] if case.reads.pairs and number == 0 else []
        expected.update(oracles.feature_counts(folder / "aligned.bam", gtf, kind, *flags)[0])
    annotation = reference.catalog.annotation("G026")
    names = annotation.gene_ids if "gene" in kind else annotation.exon_ids
    assert dict(zip(names, case.ours.read_counts("G026", kind), strict=True)) == expected
    assert expected.total() > 0


def test_the_kept_bam_is_hisat2s_less_its_made_up_qualities(case):
    def lines(bam):
        return sorted(
            line.split("\t") for line in oracles.run("samtools", "view", bam).splitlines()
        )

    assert lines(case.ours.bam) == sorted([*x[:10], "*", *x[11:]] for x in lines(case.bam))


def test_mapq_and_nh_agree_on_what_is_unique_and_pairs_are_whole(case):
    kept = records(case.ours.bam)
    kinds = {(read.mapping_quality >= 10, read.get_tag("NH") == 1) for read in kept}
    assert kinds == {(True, True), (False, False)}
    assert all(read.is_proper_pair and read.mate_is_mapped for read in kept if read.is_paired)


def test_the_figures_are_hisat2s_own(case):
    qc = case.ours.read_qc()
    assert (qc.star_unpaired is not None) == (len(case.by_hand) == 2)
    for figures, folder in zip([qc.star, qc.star_unpaired], case.by_hand, strict=False):
        total, _, unique, multi = re.findall(r": (\d+)", (folder / "summary.txt").read_text())[:4]
        assert figures["Number of input reads"] == total
        assert figures["Uniquely mapped reads number"] == unique
        assert figures["Number of reads mapped to multiple loci"] == multi
        aligned = [read for read in records(folder / "aligned.bam") if read.get_tag("NH") == 1]
        bases = sum(read.get_cigar_stats()[0][0] for read in aligned)
        assert figures["Average mapped length"] == f"{bases / int(unique):.2f}"
        given = [x.read_text().splitlines()[1::2] for x in folder.glob("reads*.fa")]
        length = sum(len(read) for mate in given for read in mate) // int(total)
        assert figures["Average input read length"] == str(length)
    log = case.ours.path / "logs" / "hisat2.summary.txt"
    assert log.read_text() == (case.by_hand[0] / "summary.txt").read_text()


def test_junctions_count_the_fragments_that_cross_them(case):
    crossing = {}
    for read in records(case.bam):
        position = read.reference_start
        for operation, length in read.cigartuples:
            if operation == pysam.CREF_SKIP:
                intron = read.reference_id, position, position + length
                crossing.setdefault(intron, set()).add((read.query_name, read.is_paired))
            position += length * (operation in (pysam.CMATCH, pysam.CDEL, pysam.CREF_SKIP))
    ours = case.ours.read_junctions()
    introns = zip(ours.contig, ours.start, ours.end, strict=True)
    found = dict(zip(introns, ours.unique_reads + ours.multi_reads, strict=True))
    assert len(found) > 0.7 * len(crossing) > 0
    # Each file's junctions are filtered apart, as STAR's are, so a third file's reads may be lost.
    for intron, count in found.items():
        by_file = Counter(is_paired for _, is_paired in crossing[intron])
        assert count in (by_file.total(), *by_file.values())


def test_results_do_not_depend_on_threads_or_the_order_of_reads(case, reference, tmp_path):
    def shuffled(path):
        lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        reads = [b"".join(lines[at : at + 4]) for at in range(0, len(lines), 4)]
        random.Random(1).shuffle(reads)
        (tmp_path / path.stem).write_bytes(b"".join(reads))
        return tmp_path / path.stem

    pairs = tuple(tuple(map(shuffled, pair)) for pair in case.reads.pairs)
    reads = RunReads(pairs, tuple(map(shuffled, case.reads.singles)))
    again = summarized(tmp_path, reads, reference, keep_variants=True).manifest.files
    assert {"all.bw", "junctions.npz", "counts.npz", "variants.tsv.gz"} < again.keys()
    assert again == {name: case.ours.manifest.files[name] for name in again}


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    """A reference whose first contig is all gaps, in a folder of an awkward name."""
    folder = tmp_path_factory.mktemp("gappy") / "a b,c"
    folder.mkdir()
    bases = "".join(random.Random(2).choices("ACGT", k=5_000))
    (folder / "genome.fa").write_text(f">gap\n{'N' * 100}\n>chr1\n{bases}\n")
    (folder / "genes.gtf").write_text('chr1\t.\texon\t1\t900\t.\t+\t.\tgene_id "g";\n')
    files = {"genome": folder / "genome.fa", "annotations": {"G": folder / "genes.gtf"}}
    return build_reference(folder / "ref", organism="x", aligner="hisat2", **files), bases


def test_odd_names_bases_and_contigs(gappy, tmp_path):
    reference, bases = gappy
    first = bases[100:130] + "." + bases[131:140] + "r" + bases[141:160]
    second = bases[300:360][::-1].translate(str.maketrans("ACGT", "TGCA"))
    mates = tmp_path / "1.fa", tmp_path / "2.fa"
    mates[0].write_text(f">@a.1\n{first}\n>b/1\n{first}\n>empty\n\n")
    mates[1].write_text(f">@a.2\n{second}\n>b/2\n{second}\n>empty\n\n")
    run = summarized(tmp_path, RunReads((mates,)), reference, keep_bam=True)
    depths = oracles.depths(run.bigwig())["chr1"]
    assert depths.nonzero()[0].tolist() == [*range(100, 160), *range(300, 360)]
    assert run.read_qc().fragment_lengths == {260: 2}
    assert {x.query_sequence.count("N") for x in records(run.bam) if x.is_read1} == {2}


def test_no_reads_and_bad_reads(gappy, tmp_path):
    reads = RunReads(singles=(tmp_path / "reads.fq",))
    reads.singles[0].write_text("")
    run = summarized(tmp_path / "empty", reads, gappy[0], keep_bam=True)
    assert run.manifest.warnings == ["the files hold no reads, so all counts are zero"]
    reads.singles[0].write_text("@a\nACGT\n+\nIIII\n" * 100_000 + "@b\nACGT\n+\nII\n")
    with pytest.raises(InputError, match="not one quality for each base"):
        summarized(tmp_path / "bad", reads, gappy[0])


def test_a_failure_of_hisat2_is_told_in_its_words(gappy, study, tmp_path, monkeypatch):
    monkeypatch.setattr(type(gappy[0]), "index", tmp_path / "lost")
    with pytest.raises(ToolError, match=r"HISAT2 failed with exit status.*index"):
        summarized(tmp_path, next(iter(study.runs.values())), gappy[0])
