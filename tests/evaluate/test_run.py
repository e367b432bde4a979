"""Worked examples: each expected value is derived, step by step, in the comments."""

import math
import random
from dataclasses import astuple

import numpy as np
import pysam
import pytest

from monorail.errors import InputError
from monorail.evaluate.genes import Genes
from monorail.evaluate.records import AlignmentFile
from monorail.evaluate.run import score_run
from monorail.evaluate.scores import Accuracy, ReadCounts
from monorail.formats.intervals import Contigs, Intervals
from tests.support.scoring import CONTIGS, naive_events, write_alignments

# Three introns on chr1: A is 110-200, B is 210-300 and C is 505-600.
TRUTH = [
    "a 0 chr1 100 10M90N10M",  # A
    "b 16 chr1 105 5M90N10M90N5M",  # A and B
    "c 0 chr1 500 5M95N15M",  # C
    "d 0 chr1 106 4M90N16M",  # A
    "e 0 chr2 100 20M",
    "f 0 chr2 300 20M",
    "junk 4",
]
FOUND = [
    "a 0 chr1 100 10M90N10M 60 1",  # right: 20 of 20 bases
    "b 16 chr1 105 5M90N10M5S 60 1",  # A, but B's five bases are clipped: 15 of 15
    "c 0 chr1 500 7M95N13M 60 1",  # the true ends, with an intron X two bases late: 18 of 20
    "d 4",
    "e 0 chr1 100 20M 3 2",  # the wrong contig: 0 of 20
    "e 256 chr2 100 20M 3 2",  # right, but not primary
    "f 0 chr2 300 20M 60 1",  # right: 20 of 20
    "junk 0 chr2 900 12M8S 60 1",  # 0 of 12
]


@pytest.fixture
def score(tmp_path):
    def score(truth, found, contigs=CONTIGS, name="found.bam", **options):
        truth = write_alignments(tmp_path / "truth.bam", truth)
        return score_run(truth, write_alignments(tmp_path / name, found, contigs), **options)

    return score


def genes_of(exons):
    """From rows of gene, contig, start and end."""
    gene, contig, start, end = np.array(exons).T
    contigs = Contigs(tuple(CONTIGS), tuple(CONTIGS.values()))
    ids = [f"g{number}" for number in range(gene.max() + 1)]
    return Genes.of_exons(ids, contigs, gene, Intervals(contig, start, end))


def test_junctions_overlaps_and_bases(score):
    result = score(TRUTH, FOUND)
    # True: A, B, C. Reported: A, X. Both: A.
    assert result.junctions == Accuracy(true=3, reported=2, correct=1)
    assert (result.junctions.precision, result.junctions.recall) == (1 / 2, 1 / 3)
    assert result.junctions.f_score == pytest.approx(2 * (1 / 2 * 1 / 3) / (1 / 2 + 1 / 3))
    # True: aA, bA, bB, cC, dA. Reported: aA, bA, cX.
    assert result.overlaps == Accuracy(true=5, reported=3, correct=2)
    assert result.bases == Accuracy(6 * 20, 20 + 15 + 20 + 20 + 20 + 12, 20 + 15 + 18 + 20)


def test_matches_and_shares(score):
    result = score(TRUTH, FOUND)
    assert result.reads == ReadCounts(
        total=7,
        unique=5,  # a, b, c, f, junk
        multiple=1,  # e
        perfect_unique=2,  # a, f
        fuzzy_unique=3,  # and c
        perfect_multiple=1,  # e, by its secondary record
        fuzzy_multiple=1,
        junk=1,
        junk_mapped=1,
    )
    metrics = result.metrics()
    assert [metrics[name] for name in ("unique", "multiple", "unmapped")] == [5 / 7, 1 / 7, 1 / 7]
    assert (metrics["fuzzy_unique"], metrics["total_correct"]) == (3 / 5, 3 / 7)


def test_junctions_by_depth(score):
    counts = score(TRUTH, FOUND).by_depth
    # The classes start 1, 2, 3 to 4. B and C have one true read each, and A, which is found, 3.
    assert (counts.true[:3].tolist(), counts.found[:3].tolist()) == ([2, 0, 1], [0, 0, 1])
    # X is reported by one read and A by two.
    assert (counts.reported[:3].tolist(), counts.correct[:3].tolist()) == ([1, 1, 0], [0, 1, 0])


def test_gene_sums_count_overlapping_mates_and_exons_once(score):
    genes = genes_of([(0, 0, 100, 120), (0, 0, 110, 125), (1, 1, 100, 110), (2, 1, 900, 950)])
    truth = ["p 99 chr1 100 20M", "p 147 chr1 110 20M", "q 0 chr2 95 20M"]
    found = ["p 99 chr1 100 20M", "p 133", "q 0 chr2 947 20M"]
    sums = score(truth, found, genes=genes).gene_sums
    # p covers 100-130, of which gene 0 has 100-125. q covers all ten bases of gene 1.
    assert sums.true.tolist() == [25, 10, 0]
    assert sums.reported.tolist() == [20, 0, 3]
    assert sums.error == (5 + 10 + 3) / 35
    # Gene 0 is 20% off and gene 1 is 100% off. Gene 2 is not expressed.
    assert (sums.share_within(19), sums.share_within(20)) == (0, 1 / 2)


@pytest.mark.parametrize(
    ("true", "found", "reported", "correct", "perfect"),
    [
        ("0 chr1 100 20M", "0 chr1 100 8=1X11=", 20, 20, 1),
        ("0 chr1 100 20M", "0 chr1 105 5H15M", 15, 15, 0),
        ("16 chr1 100 20M", "16 chr1 105 2H3S12M3H", 12, 12, 0),
        ("0 chr1 100 20M", "16 chr1 100 20M", 20, 0, 0),
        ("0 chr1 100 20M", "0 chr1 101 20M", 20, 0, 0),
        # A missed deletion shifts the last ten bases.
        ("0 chr1 100 10M2D10M", "0 chr1 100 20M", 20, 10, 0),
        # An insertion two bases early: bases 0-7 and 12-19 stay in place, and the ends too.
        ("0 chr1 100 10M2I8M", "0 chr1 100 8M2I10M", 18, 16, 1),
        # An intron written as a deletion places every base, but is no perfect match.
        ("0 chr1 100 10M30N10M", "0 chr1 100 10M30D10M", 20, 20, 0),
        # Five bases trimmed from the 3' end before aligning.
        ("0 chr1 100 20M", "0 chr1 100 15M", 15, 15, 0),
        ("16 chr1 100 20M", "16 chr1 105 15M", 15, 15, 0),
    ],
)
def test_one_read(score, true, found, reported, correct, perfect):
    result = score([f"r {true}"], [f"r {found}"])
    assert (result.bases.reported, result.bases.correct) == (reported, correct)
    assert result.reads.perfect_unique == perfect


@pytest.mark.parametrize(
    ("found", "multiple"),
    [
        (["r 0 chr1 100 20M 0 1"], 0),  # NH outranks MAPQ.
        (["r 0 chr1 100 20M 60 4"], 1),
        (["r 0 chr1 100 20M 3"], 1),
        (["r 0 chr1 100 20M 4"], 0),
        (["r 0 chr1 100 20M 255"], 0),
        (["r 0 chr1 100 20M 60", "r 256 chr2 100 20M 60"], 1),
        (["r 0 chr1 100 20M 60", "r 2048 chr2 100 10H10M 0"], 0),
        (["r 0 chr2 100 20M 3 2", "r 0 chr1 100 20M 3 2"], 1),
    ],
)
def test_unique_or_multiple(score, found, multiple):
    result = score(["r 0 chr1 100 20M"], found)
    assert (result.reads.unique, result.reads.multiple) == (1 - multiple, multiple)
    assert result.bases.reported == 20
    assert result.metrics()["total_correct"] == 1
    assert score(["r 0 chr1 100 20M"], found[::-1]).counts() == result.counts()


def test_habits_change_nothing(score):
    expected = score(TRUTH, FOUND).counts()
    assert score(TRUTH, FOUND[::-1]).counts() == expected
    assert score(TRUTH, FOUND, name="found.sam").counts() == expected
    assert score(TRUTH, [line for line in FOUND if line != "d 4"]).counts() == expected
    assert score(TRUTH, [line.replace(" ", "/1 ", 1) for line in FOUND]).counts() == expected
    assert score(TRUTH, [*FOUND, "b 2064 chr1 290 5H5M5N5M5H"]).counts() == expected
    respelled = [line.replace("chr", "") for line in FOUND]
    assert score(TRUTH, respelled, {"decoy": 70, "2": 5_000, "1": 10_000}).counts() == expected


def test_cram_keeps_its_tags(score, tmp_path):
    found = [line.replace(" 3 2", " 60 2") for line in FOUND if " 256 " not in line]
    expected = score(TRUTH, found)
    fasta, cram = tmp_path / "genome.fa", tmp_path / "found.cram"
    fasta.write_text("".join(f">{name}\n{'A' * size}\n" for name, size in CONTIGS.items()))
    arguments = "-C", "-T", fasta, "-o", cram, tmp_path / "found.bam"
    pysam.view(*map(str, arguments), catch_stdout=False)
    assert expected.reads.multiple == 1
    assert score_run(tmp_path / "truth.bam", cram, fasta=fasta).counts() == expected.counts()


def test_a_long_sam_can_be_left_half_read(tmp_path):
    path = write_alignments(tmp_path / "long.sam", ["first 4", "next 0 chr1 100 20M"])
    with path.open("a") as file:
        file.write(f"r\t4\t*\t0\t0\t*\t*\t0\t0\t{'A' * 1000}\t*\n" * 20_000)
    assert AlignmentFile(path).read_name(1) == "next"


def test_mates_are_told_by_flag_or_by_name(score):
    truth = ["p 99 chr1 100 20M", "p 147 chr1 200 20M"]
    assert score(truth, ["p/2 16 chr1 200 20M", "p/1 0 chr1 100 20M"]).bases.correct == 40
    assert score(truth, ["p 163 chr1 100 20M", "p 83 chr1 200 20M"]).bases.correct == 0
    with pytest.raises(InputError, match="'p' has several primary alignments"):
        score(truth, ["p 0 chr1 100 20M", "p 16 chr1 200 20M"])


def test_reads_on_other_contigs_are_misplaced(score, caplog):
    result = score(["r 0 chr1 10 20M"], ["r 0 decoy 10 20M"], {"decoy": 70, **CONTIGS})
    assert result.bases == Accuracy(20, 20, 0)
    assert "count as misplaced: 1 in all" in caplog.text


def test_nothing_aligned(score):
    result = score(TRUTH, [], genes=genes_of([(0, 0, 100, 120)]))
    assert (result.reads.unmapped, result.junctions.f_score, result.gene_sums.error) == (7, 0, 1)
    assert math.isnan(result.junctions.precision)


@pytest.mark.parametrize(
    ("found", "contigs", "message"),
    [
        ([*FOUND, "other 4"], CONTIGS, "1 of its 9 records .* first 'other'"),
        (["a 129 chr1 100 20M"], CONTIGS, "first mate 2 of 'a'"),
        ([], {"chr1": 9_999}, "its chr1 has 9,999 bases, and the simulation's 10,000"),
        ([], {"scaffold": 10}, "none of its contigs"),
    ],
)
def test_refusals(score, found, contigs, message):
    with pytest.raises(InputError, match=message):
        score(TRUTH, found, contigs)


def test_random_alignments_against_sets_of_single_bases(score, tmp_path):
    rng = random.Random(1)

    def place():
        cuts = sorted(rng.sample(range(4, 28, 4), rng.randrange(4)))
        cigar = ""
        for start, end in zip([0, *cuts], [*cuts, 30], strict=True):
            gap = rng.choice(["9N", "9N", "12N", "2D", "1I"]) if start else rng.choice(["", "1S"])
            cigar += f"{gap}{end - start - gap.startswith(('1I', '1S'))}M"
        return f"{rng.choice(['chr1', 'chr1', 'chr2'])} {rng.randrange(100, 104)} {cigar}"

    reads = [f"r{number} {flag}" for number in range(400) for flag in (99, 147)]
    truth = [f"{read} {place()}" for read in reads]
    found = [
        rng.choice([line, f"{read} {place()}"]) for read, line in zip(reads, truth, strict=True)
    ]
    exons = [(0, 0, 90, 110), (0, 0, 120, 135), (1, 0, 105, 160), (2, 1, 101, 125)]
    result = score(truth, rng.sample(found, 700), genes=genes_of(exons))

    true, true_coverage = naive_events(tmp_path / "truth.bam")
    reported, coverage = naive_events(tmp_path / "found.bam")
    for level, accuracy in result.accuracies.items():
        sets = true[level], reported[level], true[level] & reported[level]
        assert astuple(accuracy) == tuple(map(len, sets))
    for sums, depths in zip(astuple(result.gene_sums), (true_coverage, coverage), strict=True):
        expected = [0, 0, 0]
        for gene, contig, start, end in exons:
            expected[gene] += sum(depths[f"chr{contig + 1}", at] for at in range(start, end))
        assert sums.tolist() == expected
