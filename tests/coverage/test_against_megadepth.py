"""The same arguments give the same standard output and the same files."""

import shutil

import numpy as np
import pytest

from tests.support import oracles
from tests.support.side_by_side import megadepth, ours


@pytest.mark.parametrize(
    "flags",
    [
        "--auc",
        "--auc --threads 2 --longreads",
        "--auc --no-auc-stdout --min-unique-qual 10",
        "--auc --double-count --bigwig",
        "--auc --filter-out 1300",
        "--auc --filter-in 16",
        "--auc --filter-in 66 --filter-out 276",
        "--bigwig",
        "--bigwig --min-unique-qual 4 --auc",
        "--bigwig --add-chr-prefix human",
        "--coverage",
        "--coverage --no-coverage-stdout --add-chr-prefix mouse",
        "--coverage --gzip",
        "--annotation BED",
        "--annotation BED --auc --min-unique-qual 10",
        "--annotation BED --auc --min-unique-qual 10 --bigwig --no-annotation-stdout",
        "--annotation BED --op mean --auc",
        "--annotation BED --op sum --sums-only",
        "--annotation BED --keep-order",
        "--annotation BED --keep-order --min-unique-qual 10 --no-index",
        "--annotation BED --gzip",
        "--annotation BED --coverage --auc",
        "--annotation 700 --auc",
        "--annotation 700 --op mean --no-annotation-stdout",
        "--annotation 4096 --gzip",
    ],
)
def test_from_alignments(data, tmp_path, flags):
    arguments = [data.bam, *flags.replace("BED", str(data.bed)).split(), "--prefix", "p"]
    expected = megadepth(tmp_path, *arguments)
    assert expected.stdout or expected.files
    assert ours(tmp_path, *arguments) == expected


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--auc",
        "--op mean",
        "--op min",
        "--op max --sums-only",
        "--auc --no-auc-stdout --no-annotation-stdout --unsorted",
    ],
)
@pytest.mark.parametrize("writer", ["megadepth", "monorail"])
def test_from_a_bigwig_of_either(data, tmp_path, flags, writer):
    bigwig, bed = data.bigwig, tmp_path / "sorted.bed"
    if writer == "monorail":
        ours(tmp_path, data.bam, "--bigwig", "--prefix", tmp_path / "own")
        bigwig = tmp_path / "own.all.bw"
    shallow = [(c, s, e) for c, s, e in sorted(data.regions) if data.depths[c][s:e].min() <= 61]
    bed.write_text("".join("{}\t{}\t{}\n".format(*region) for region in shallow))
    arguments = [bigwig, "--annotation", bed, *flags.split(), "--prefix", "p"]
    assert ours(tmp_path, *arguments) == megadepth(tmp_path, *arguments)


def test_with_no_flags_the_auc_is_printed(data, tmp_path):
    assert ours(tmp_path, data.bam) == megadepth(tmp_path, data.bam)
    assert ours(tmp_path, data.bigwig).stdout == megadepth(tmp_path, data.bigwig).stdout[-1:]


def test_files_are_named_after_the_input_by_default(data, tmp_path):
    names = []
    for tool in megadepth, ours:
        folder = tmp_path / tool.__name__
        folder.mkdir()
        tool(tmp_path, shutil.copy(data.bam, folder), "--bigwig", "--auc", "--no-auc-stdout")
        names.append(sorted(path.name for path in folder.iterdir()))
    assert names[0] == names[1] == ["reads.bam", "reads.bam.all.bw", "reads.bam.auc.tsv"]


def test_coverage_of_both_tracks_has_the_same_lines(data, tmp_path):
    # Megadepth prints contigs without reads in the midst of the last contig's two tracks.
    found, expected = (
        tool(tmp_path, data.bam, "--coverage", "--min-unique-qual", 10).stdout
        for tool in (ours, megadepth)
    )
    assert found == sorted(expected, key=lambda line: line.startswith("bare"))


def test_gzipped_coverage_is_indexed_for_tabix(data, tmp_path):
    ours(tmp_path, data.bam, "--coverage", "--gzip", "--prefix", tmp_path / "p")
    lines = oracles.run("tabix", tmp_path / "p.coverage.tsv.gz", "MT:4001-4200").splitlines()
    found = np.full(data.contigs["MT"], np.nan)
    for _, start, end, value in map(str.split, lines):
        found[int(start) : int(end)] = int(value)
    np.testing.assert_array_equal(found[4000:4200], data.depths["MT"][4000:4200])


class TestWhereMegadepthIsWrong:
    """Each shows that it differs from the plain answer, and that we give that answer."""

    def check(self, tmp_path, arguments, expected):
        assert ours(tmp_path, *arguments).stdout[-len(expected) :] == expected
        assert megadepth(tmp_path, *arguments).stdout[-len(expected) :] != expected

    @pytest.mark.parametrize("op", ["min", "max"])
    def test_min_and_max_of_alignments(self, data, tmp_path, op):
        grouped = sorted(data.regions, key=lambda r: [x[0] for x in data.regions].index(r[0]))
        expected = [f"{getattr(np, op)(data.depths[c][s:e]):.0f}" for c, s, e in grouped]
        self.check(
            tmp_path, [data.bam, "--annotation", data.bed, "--op", op, "--sums-only"], expected
        )

    def test_the_whole_auc_of_an_indexed_file(self, data, tmp_path):
        bam, bed = shutil.copy(data.bam, tmp_path), tmp_path / "one.bed"
        oracles.run("samtools", "index", bam)
        bed.write_text("1\t100\t200\n")
        auc = sum(depths.sum() for depths in data.depths.values())
        self.check(
            tmp_path, [bam, "--annotation", bed, "--auc"], [f"ALL_READS_ALL_BASES\t{auc:.0f}"]
        )

    def test_a_unique_quality_of_zero_takes_every_read(self, data, tmp_path):
        auc = sum(depths.sum() for depths in data.depths.values())
        expected = [f"UNIQUE_READS_ALL_BASES\t{auc:.0f}"]
        self.check(tmp_path, [data.bam, "--auc", "--min-unique-qual", 0], expected)

    def test_contig_names_with_keep_order_on_a_bigwig(self, data, tmp_path):
        (bed := tmp_path / "two.bed").write_text("MT\t0\t50\n1\t0\t50\n")
        expected = [f"{c}\t0\t50\t{data.depths[c][:50].sum():.2f}" for c in ("1", "MT")]
        self.check(tmp_path, [data.bigwig, "--annotation", bed, "--keep-order"], expected)

    def test_a_minimum_above_61(self, data, tmp_path):
        base = data.depths["MT"].argmax()
        (bed := tmp_path / "deep.bed").write_text(f"MT\t{base}\t{base + 1}\n")
        arguments = [data.bigwig, "--annotation", bed, "--op", "min", "--sums-only"]
        self.check(tmp_path, arguments, [f"{data.depths['MT'][base]:.2f}"])

    def test_the_minimum_where_a_bigwig_has_no_data(self, data, tmp_path):
        (bed := tmp_path / "bare.bed").write_text("bare\t0\t50\nabsent\t0\t5\n")
        arguments = [data.bigwig, "--annotation", bed, "--op", "min", "--sums-only"]
        self.check(tmp_path, arguments, ["0.00", "0.00"])

    def test_the_annotated_auc_beside_means(self, data, tmp_path):
        auc = sum(data.depths[c][s:e].sum() for c, s, e in data.regions)
        arguments = [data.bigwig, "--annotation", data.bed, "--op", "mean", "--auc"]
        self.check(tmp_path, arguments, [f"AUC_ANNOTATED_BASES\t{auc:.3f}"])
