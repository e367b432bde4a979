"""Every kind of input gives the same answer, and every damaged one an error and no output."""

import gzip
import random
import shutil

import numpy as np
import pybigtools
import pyBigWig
import pytest

import monorail
from monorail import InputError
from tests.support import oracles
from tests.support.alignments import Read, naive_depths, write_bam
from tests.support.side_by_side import megadepth, ours
from tests.support.web import serving_ranges


@pytest.fixture(scope="module")
def forms(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    fasta = folder / "genome.fa"
    fasta.write_text("".join(f">{name}\n{'A' * size}\n" for name, size in data.contigs.items()))
    shuffled = random.Random(1).sample(data.reads, len(data.reads))
    write_bam(folder / "shuffled.bam", data.contigs, shuffled)
    oracles.run("samtools", "view", "-C", "-T", fasta, "-o", folder / "a.cram", data.bam)
    fasta.rename(folder / "moved.fa")
    (folder / "sam.gz").write_bytes(gzip.compress((folder / "shuffled.sam").read_bytes()))
    (folder / "raw.bam").write_bytes(gzip.decompress(data.bam.read_bytes()))
    return folder


@pytest.fixture(scope="module")
def expected(data, tmp_path_factory):
    return megadepth(tmp_path_factory.mktemp("expected"), data.bam, "--coverage").stdout


@pytest.mark.parametrize("name", ["shuffled.bam", "shuffled.sam", "sam.gz", "raw.bam", "a.cram"])
def test_each_format(forms, expected, tmp_path, name):
    assert ours(tmp_path, forms / name, "--coverage").stdout == expected


def test_cram_with_its_genome_as_megadepth_reads_it(forms, tmp_path):
    arguments = [forms / "a.cram", "--fasta", forms / "moved.fa", "--coverage"]
    assert ours(tmp_path, *arguments) == megadepth(tmp_path, *arguments)


@pytest.mark.parametrize("name", ["shuffled.bam", "shuffled.sam", "a.cram"])
def test_standard_input(cli, forms, expected, name):
    with (forms / name).open("rb") as file:
        assert cli("coverage", "-", "--coverage", stdin=file).stdout.splitlines() == expected


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
@pytest.mark.parametrize(
    "name", ["shuffled.bam", "shuffled.sam", "sam.gz", "raw.bam", "a.cram", "bw"]
)
def test_a_truncated_file_gives_an_error_and_no_output(data, forms, tmp_path, name, share):
    content = (data.bigwig if name == "bw" else forms / name).read_bytes()
    (cut := tmp_path / "cut").write_bytes(content[: int(len(content) * share)].rstrip())
    with pytest.raises(InputError, match="cut: "):
        ours(tmp_path, cut, "--bigwig", "--auc", "--no-auc-stdout", "--prefix", tmp_path / "out/p")
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("kind", ["bam", "bigwig"])
def test_damage_gives_exit_status_2_and_prints_nothing(cli, data, tmp_path, kind):
    content = bytearray(getattr(data, kind).read_bytes())
    content[len(content) // 2] ^= 0x55
    (damaged := tmp_path / "damaged").write_bytes(content)
    result = cli("coverage", damaged, "--coverage", check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert "damaged: the file is truncated or damaged" in result.stderr


def test_a_bam_cut_between_blocks_is_noticed(data, tmp_path):
    (cut := tmp_path / "cut.bam").write_bytes(data.bam.read_bytes()[:-28])
    with pytest.raises(InputError, match="end-of-file mark"):
        ours(tmp_path, cut)


def test_read_options_are_refused_for_a_bigwig(data, tmp_path):
    with pytest.raises(InputError, match="no reads for --min-unique-qual"):
        ours(tmp_path, data.bigwig, "--min-unique-qual", 10)


def test_a_list_of_bigwigs(data, tmp_path):
    for name in "a.bw", "b.bw":
        shutil.copy(data.bigwig, tmp_path / name)
    (listing := tmp_path / "list.txt").write_text(f"{tmp_path}/a.bw\r\n\r\nb.bw\r\n")
    *table, auc = megadepth(tmp_path, data.bigwig, "--annotation", data.bed, "--auc").stdout
    found = ours(tmp_path, listing, "--annotation", data.bed, "--threads", 2)
    assert found.files == {"a.bw.all.tsv": table, "b.bw.all.tsv": table}
    assert found.stdout == [f"{auc}\t{tmp_path}/{name}" for name in ("a.bw", "b.bw")]

    listing.write_text("gone.bw\nb.bw\n")
    with pytest.raises(InputError, match=r"1 of 2 bigWigs have no result:\n.*gone\.bw"):
        ours(tmp_path, listing, "--annotation", data.bed, "--prefix", tmp_path / "p")
    assert (tmp_path / "p.b.bw.all.tsv").read_text().splitlines() == table


class TestOverHttp:
    def test_only_the_blocks_of_the_regions_are_fetched(self, tmp_path):
        values = np.random.default_rng(1).integers(0, 1000, 2_000_000).astype(float)
        with pyBigWig.open(str(tmp_path / "a.bw"), "w") as file:
            file.addHeader([("c", len(values))], maxZooms=0)
            file.addEntries("c", 0, values=values.tolist(), span=1, step=1)
        (bed := tmp_path / "a.bed").write_text("c\t1500000\t1500100\n")
        with serving_ranges(tmp_path) as server:
            server.statuses = [503]
            found = ours(tmp_path, f"{server.address}/a.bw", "--annotation", bed, "--sums-only")
        assert found.stdout == [f"{values[1_500_000:1_500_100].sum():.2f}"]
        assert server.bytes_sent < (tmp_path / "a.bw").stat().st_size / 5

    def test_a_bam(self, data, expected, tmp_path):
        with serving_ranges(data.bam.parent) as server:
            assert ours(tmp_path, f"{server.address}/reads.bam", "--coverage").stdout == expected

    def test_refusals_say_why_and_keep_secrets(self, data, tmp_path):
        with serving_ranges(data.bigwig.parent) as server:
            address = server.address.replace("//", "//me:secret@")
            with pytest.raises(InputError, match=r"gone\.bw: .*HTTP 404") as error:
                ours(tmp_path, f"{address}/gone.bw?token=secret")
            assert "secret" not in str(error.value)
            server.honours_ranges = False
            with pytest.raises(InputError, match="does not serve ranges"):
                ours(tmp_path, f"{address}/{data.bigwig.name}")


def test_every_kind_of_section_and_the_files_of_other_writers(tmp_path):
    expected = np.zeros(1000)
    expected[[5, 6, 7, 20]], expected[100:105], expected[200:205] = -1.5, 2, 0.25
    expected[300:302], expected[310:312] = 7, 8
    with pyBigWig.open(str(tmp_path / "a.bw"), "w") as file:
        file.addHeader([("unused", 5), ("c", 1000)])
        file.addEntries(["c", "c"], [5, 20], ends=[8, 21], values=[-1.5, -1.5])
        file.addEntries("c", [100, 200], values=[2.0, 0.25], span=5)
        file.addEntries("c", 300, values=[7.0, 8.0], span=2, step=10)
    intervals = [
        ("c", base, base + 1, expected[base]) for base in np.flatnonzero(expected).tolist()
    ]
    pybigtools.open(str(tmp_path / "b.bw"), "w").write({"c": 1000}, iter(intervals))
    (bed := tmp_path / "a.bed").write_text("c\t5\t8\nc\t5\t9\nc\t100\t105\nc\t99\t105\n")
    for path in tmp_path / "a.bw", tmp_path / "b.bw":
        np.testing.assert_array_equal(monorail.read_coverage(path).values("c"), expected)
        for op, values in ("min", "-1.50 -1.50 2.00 0.00"), ("max", "-1.50 0.00 2.00 2.00"):
            found = ours(tmp_path, path, "--annotation", bed, "--op", op, "--sums-only")
            assert found.stdout == values.split()


class TestLargeValues:
    def test_great_depth_and_sums_far_along_a_long_contig(self, tmp_path):
        start, contigs = 2_000_000_000, {"long": 2**31 - 1}
        (sam := tmp_path / "a.sam").write_text(
            f"@SQ\tSN:long\tLN:{contigs['long']}\n"
            + f"r\t0\tlong\t{start + 1}\t60\t70000M\t*\t0\t0\t*\t*\n" * 70_000
        )
        (bed := tmp_path / "a.bed").write_text(f"long\t0\t{contigs['long']}\n")
        found = ours(tmp_path, sam, "--bigwig", "--annotation", bed, "--sums-only", "--prefix", "p")
        assert found.stdout == [str(70_000**2)]
        assert found.files["p.all.bw"]["long"][1][1] == (start, start + 70_000, 70_000)

    def test_a_hundred_thousand_contigs(self, tmp_path):
        contigs = {f"c{number}": 100 for number in range(100_000)}
        reads = [Read("r", 0, name, 10, 60, "20M") for name in list(contigs)[::7]]
        bam = write_bam(tmp_path / "a.bam", contigs, reads)
        monorail.read_coverage(bam).write_bigwig(tmp_path / "a.bw")
        assert (10, 30, 1) in pybigtools.open(str(tmp_path / "a.bw")).records("c99995")
        windows = monorail.read_coverage(tmp_path / "a.bw").summarize(100)
        assert windows["sum"].tolist() == [20 * (number % 7 == 0) for number in range(100_000)]

    def test_a_long_read_with_more_operations_than_bam_has_room_for(self, tmp_path):
        contigs, read = {"c": 200_000}, Read("r", 0, "c", 5, 60, "2M1D" * 40_000 + "3M")
        found = monorail.read_coverage(write_bam(tmp_path / "a.bam", contigs, [read])).values("c")
        np.testing.assert_array_equal(found, naive_depths(contigs, [[read]])["c"])


def test_a_regions_value_does_not_depend_on_the_others(data, tmp_path):
    for source in data.bam, data.bigwig:
        coverage = monorail.read_coverage(source)
        together = coverage.summarize(data.bed)
        assert together["sum"].tolist() == [data.depths[c][s:e].sum() for c, s, e in data.regions]
        for row in range(0, len(together), 9):
            alone = coverage.summarize(together.iloc[[row], :3])
            assert alone["sum"].item() == together["sum"][row]
