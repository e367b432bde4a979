"""The compiled core against a few lines of plain Python, on random alignments."""

import random

import numpy as np
import pytest

from monorail.formats import bgzf
from monorail.formats._scan import Scanner
from monorail.formats.bam import BamReader
from monorail.formats.intervals import Intervals
from monorail.summarize import _coverage
from monorail.summarize.regions import RegionIndex, RegionValues
from tests.support.alignments import Read, naive_depths, random_fragments, write_bam
from tests.support.oracles import assert_same_depths

CONTIGS = {"a": 30_000, "exact": 8_192, "tiny": 90}


def coverage_of(bam):
    with bam.open("rb") as file:
        reader = BamReader(bgzf.inflate(file))
        coverage = _coverage.Coverage(reader.header.contigs.lengths, 10)
        scanner = Scanner(reader.header.contigs.lengths, [coverage])
        for records in reader:
            scanner.add(records)
    scanner.finish()
    return coverage


def depths_of(coverage, track, contigs=CONTIGS):
    depths = [np.zeros(length) for length in contigs.values()]
    steps = np.concatenate(list(coverage.steps(track, chunk_size=50))).tolist()
    for before, (contig, start, end, value) in zip([None, *steps], steps, strict=False):
        if start:
            assert before[2] == start, "steps leave no gap"
            assert before[3] != value, "equal neighbours are one step"
        depths[contig][start:end] = value
    return dict(zip(contigs, depths, strict=True))


def starts_on_minus(read):
    return bool(read.flag & 16) != bool(read.flag & 128)


@pytest.mark.parametrize("order", ["adjacent", "sorted", "shuffled"])
@pytest.mark.parametrize("seed", range(6))
def test_every_track_equals_naive_coverage_in_any_record_order(tmp_path, seed, order):
    fragments = random_fragments(seed, CONTIGS, 30 if seed == 0 else 1_500)
    reads = [read for fragment in fragments for read in fragment]
    rng = random.Random(seed)
    for read in rng.sample(reads, len(reads) // 5):
        read.mapq = rng.choice([0, 60])  # Some aligners rate the two mates differently.
    if order == "shuffled":
        rng.shuffle(reads)
    coverage = coverage_of(write_bam(tmp_path / "a.bam", CONTIGS, reads, sort=order == "sorted"))
    for track, keep in [
        (_coverage.ALL, lambda read: True),
        (_coverage.UNIQUE, lambda read: read.mapq >= 10),
        (_coverage.FORWARD, lambda read: not starts_on_minus(read)),
        (_coverage.REVERSE, starts_on_minus),
    ]:
        assert_same_depths(depths_of(coverage, track), naive_depths(CONTIGS, fragments, keep))


def test_a_deep_tile_turns_dense_and_stays_exact(tmp_path):
    fragments = random_fragments(1, CONTIGS, 300)
    reads = [read for fragment in fragments for read in fragment]
    pile = Read("pile", 0, "a", 4_050, 255, "100M")
    coverage = coverage_of(write_bam(tmp_path / "a.bam", CONTIGS, [*[pile] * 70_000, *reads]))
    expected = naive_depths(CONTIGS, fragments)
    expected["a"][4_050:4_150] += 70_000
    assert_same_depths(depths_of(coverage, _coverage.ALL), expected)


def test_a_read_whose_mate_is_missing_still_counts(tmp_path):
    halves = [fragment[:1] for fragment in random_fragments(2, CONTIGS, 3_000)]
    coverage = coverage_of(write_bam(tmp_path / "a.bam", CONTIGS, [read for (read,) in halves]))
    assert_same_depths(depths_of(coverage, _coverage.ALL), naive_depths(CONTIGS, halves))


def test_bases_past_the_end_of_a_contig_cover_nothing(tmp_path):
    reads = [Read("a", 0, "tiny", 80, 255, "30M9000N5M"), Read("b", 0, "tiny", 99_999, 255, "5M")]
    depths = depths_of(coverage_of(write_bam(tmp_path / "a.bam", CONTIGS, reads)), _coverage.ALL)
    assert depths["tiny"].tolist() == [0] * 80 + [1] * 10


@pytest.mark.parametrize("operation", ["sum", "mean", "min", "max"])
def test_region_values_equal_numpy_over_unsorted_overlapping_regions(tmp_path, operation):
    fragments = random_fragments(3, CONTIGS, 4_000)
    reads = [read for fragment in fragments for read in fragment]
    coverage = coverage_of(write_bam(tmp_path / "a.bam", CONTIGS, reads))
    rng = np.random.default_rng(3)
    contig = rng.integers(0, 3, 500).astype(np.int32)
    start = rng.integers(0, np.array(list(CONTIGS.values()))[contig])
    end = start + rng.choice([1, 7, 300, 20_000], 500)
    values = RegionValues(RegionIndex(Intervals(contig, start, end)), operation)
    for steps in coverage.steps(_coverage.ALL, chunk_size=100):
        values.add(steps)
    padded = [np.pad(each, (0, 20_000)) for each in naive_depths(CONTIGS, fragments).values()]
    expected = [
        getattr(np, operation)(padded[number][first:stop])
        for number, first, stop in zip(contig, start, end, strict=True)
    ]
    assert values.result().tolist() == expected
