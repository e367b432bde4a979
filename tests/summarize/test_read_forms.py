"""The same reads in other forms, and alignments that exist already, give the same summaries."""

import gzip
import lzma

import pytest

from monorail.errors import InputError
from monorail.simulate.study import simulate_study
from monorail.store.output_tree import OutputTree
from monorail.store.run_reads import RunReads
from monorail.summarize.job import RunJob
from monorail.summarize.run import summarize_run
from tests.support import oracles

pytestmark = pytest.mark.xdist_group("read forms")

RESULTS = ["all.bw", "unique.bw", "sums.npz", "counts.npz", "junctions.npz", "SJ.out.tab.gz"]


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reads")
    (reads,) = simulate_study(folder, runs=1, fragments=2_500, indel_rate=0.001).runs.values()
    return reads


@pytest.fixture(scope="module")
def expected(reads, reference, tmp_path_factory):
    return summarize(reads, reference, tmp_path_factory.mktemp("expected"))


@pytest.fixture(scope="module")
def star(reads, reference, tmp_path_factory):
    return oracles.star(reference.index, reads.files, tmp_path_factory.mktemp("star") / "out")


def summarize(reads, reference, folder):
    return summarize_run(RunJob("s", "r", reads), reference, OutputTree(folder), threads=2)


def assert_same(found, expected):
    assert found.manifest.layout == expected.manifest.layout == "paired"
    for name in RESULTS:
        assert (found.path / name).read_bytes() == (expected.path / name).read_bytes(), name


def records_of(path):
    lines = gzip.decompress(path.read_bytes()).splitlines()
    return [lines[start : start + 4] for start in range(0, len(lines), 4)]


def test_interleaved_phred_64_with_crlf_in_xz(reads, reference, expected, tmp_path):
    pairs = zip(*map(records_of, reads.files), strict=True)
    lines = [
        line
        for pair in pairs
        for *start, qualities in pair
        for line in (*start, bytes(score + 31 for score in qualities))
    ]
    (path := tmp_path / "reads").write_bytes(lzma.compress(b"\r\n".join(lines), preset=0))
    found = summarize(RunReads(singles=(path,)), reference, tmp_path)
    assert_same(found, expected)
    assert found.read_qc().reads == expected.read_qc().reads


def test_wrapped_fasta(reads, reference, expected, tmp_path):
    paths = tmp_path / "1.fa", tmp_path / "2.fa"
    for path, fastq in zip(paths, reads.files, strict=True):
        path.write_text(oracles.run("seqtk", "seq", "-A", "-l", 30, fastq))
    found = summarize(RunReads(pairs=(paths,)), reference, tmp_path)
    assert_same(found, expected)
    assert found.read_qc().reads.mean_quality is None


def test_unaligned_bam_is_aligned(reads, reference, expected, tmp_path):
    path = tmp_path / "my reads.bam"
    oracles.run("samtools", "import", "-1", reads.files[0], "-2", reads.files[1], "-o", path)
    found = summarize(RunReads(singles=(path,)), reference, tmp_path)
    assert_same(found, expected)
    assert found.read_qc().reads == expected.read_qc().reads
    assert found.manifest.files.keys() == expected.manifest.files.keys()

    path.write_bytes(path.read_bytes()[:-28])
    with pytest.raises(InputError, match="truncated"):
        summarize(RunReads(singles=(path,)), reference, tmp_path)


def test_sorted_cram_is_realigned(reference, expected, star, tmp_path):
    path = tmp_path / "a.cram"
    oracles.run("samtools", "view", "-CT", reference.genome_fasta, "-o", path, star / "sorted.bam")
    found = summarize(RunReads(singles=(path,)), reference, tmp_path)
    assert_same(found, expected)
    assert found.read_qc().reads.mean_quality is None


def test_existing_alignments_under_other_contig_names(reference, expected, star, tmp_path):
    lines = (
        oracles.run("samtools", "view", "-h", star / "sorted.bam").replace("chr", "").splitlines()
    )
    contigs = [line for line in lines if line.startswith("@SQ")][::-1]
    decoy = ["@SQ\tSN:decoy\tLN:99", "x\t256\tdecoy\t1\t0\t5M\t*\t0\t0\t*\t*"]
    body = [line for line in lines if not line.startswith("@")]
    (path := tmp_path / "a.sam").write_text("\n".join([*contigs, *decoy, *body, ""]))
    found = summarize(RunReads(alignments=(path,)), reference, tmp_path)
    assert_same(found, expected)
    assert "STAR" not in found.manifest.tools

    qc, stars = found.read_qc(), expected.read_qc()
    for label in "Uniquely mapped reads number", "Number of reads mapped to multiple loci":
        assert qc.star[label] == stars.star[label]
    assert qc.star["Average mapped length"] == stars.star["Average mapped length"]
    assert (qc.assigned, qc.fragment_lengths) == (stars.assigned, stars.fragment_lengths)

    fastq = tmp_path / "aligned.fq.gz"
    fastq.write_bytes(gzip.compress(oracles.run("samtools", "fastq", path).encode()))
    figures, _ = oracles.seqtk_figures([fastq], tmp_path)
    assert (figures["#bases"], figures["%A"]) == (
        str(qc.reads.bases),
        f"{qc.reads.base_percent['A']:.1f}",
    )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("chr1\tLN:5", "its chr1 has 5 bases, and the reference's"),
        ("I\tLN:5", r"contigs \(I\).*chr1"),
    ],
)
def test_alignments_to_another_genome_are_refused(reference, tmp_path, header, message):
    (path := tmp_path / "a.sam").write_text(f"@SQ\tSN:{header}\n")
    with pytest.raises(InputError, match=message):
        summarize(RunReads(alignments=(path,)), reference, tmp_path)
