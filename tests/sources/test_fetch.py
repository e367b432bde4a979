"""A run's source made into local files: tar files, .sra files and the fall-back on SRA."""

import io
import shutil
import tarfile

import psutil
import pytest

from monorail.errors import InputError, MonorailError
from monorail.sources.fetch import FetchFolder
from monorail.sources.run_source import LaneSource, RunSource, SourceFile
from monorail.store.output_tree import OutputTree
from tests.support.archive import serving_archive
from tests.support.sra_tools import make_sra, stand_in_prefetch, write_script

MATES = [[("ACGTACGTAC", "IIIIIHHHH#"), ("GGGGACGTTT", "ABCDEFGHII")], [("TTTTACGT", "5" * 8)] * 2]


@pytest.fixture
def archive():
    with serving_archive() as archive:
        yield archive


@pytest.fixture
def folder(tmp_path):
    return FetchFolder(OutputTree(tmp_path / "o u't %s é"), "s", "r")


@pytest.fixture(scope="module")
def sra(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("sra") / f"r_{mate}.fastq" for mate in (1, 2)]
    for mate, (path, reads) in enumerate(zip(paths, MATES, strict=True), 1):
        path.write_text("".join(f"@r{n}/{mate}\n{s}\n+\n{q}\n" for n, (s, q) in enumerate(reads)))
    return make_sra(paths[0].with_name("SRR0000001.sra"), *paths)


def source(location, accession=""):
    return RunSource((LaneSource(location and SourceFile(str(location)), accession=accession),))


def mates_in(reads):
    [pair] = reads.pairs
    lines = [path.read_text().splitlines() for path in pair]
    return [list(zip(mate[1::4], mate[3::4], strict=True)) for mate in lines]


def tar_of(members, mode="w"):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode=mode) as tar:
        for name in members:
            member = tarfile.TarInfo(name)
            if "link" in name:
                member.type, member.linkname = tarfile.SYMTYPE, "../elsewhere"
            else:
                member.size = len(name)
            tar.addfile(member, io.BytesIO(name.encode()))
    return stream.getvalue()


def test_a_users_sra_file_is_read_and_kept(sra, folder, tmp_path):
    own = shutil.copy(sra, tmp_path / "my 100% run é.sra")
    with folder.holding(source(own)) as reads:
        assert mates_in(reads) == MATES
    assert own.exists()
    assert not folder.path.exists()


def test_an_sra_file_at_an_address_is_told_by_content(sra, folder, archive):
    archive.files["/SRR0000001"] = sra.read_bytes()
    with folder.holding(source(f"http://{archive.host}/SRR0000001")) as reads:
        assert mates_in(reads) == MATES


@pytest.mark.parametrize(("length", "status"), [(0, 2), (900, 1)])
def test_a_damaged_sra_file_is_named(sra, folder, tmp_path, length, status):
    (tmp_path / "cut.sra").write_bytes(sra.read_bytes()[:length])
    with (
        pytest.raises(MonorailError, match=r"cut\.sra") as error,
        folder.holding(source(tmp_path / "cut.sra")),
    ):
        pass
    assert error.value.exit_status == status
    assert not folder.path.exists()


def test_sra_steps_in_for_a_missing_file(sra, folder, archive, monkeypatch):
    stand_in_prefetch(sra.parent, monkeypatch)
    with folder.holding(source(f"http://{archive.host}/gone", "SRR0000001")) as reads:
        assert mates_in(reads) == MATES
        assert not list(folder.path.rglob("*.sra"))


@pytest.mark.parametrize(("reply", "status"), [(404, 2), (503, 1)])
def test_a_run_is_bad_input_only_if_both_archives_refuse(
    folder, archive, tmp_path, monkeypatch, reply, status
):
    stand_in_prefetch(tmp_path, monkeypatch)
    monkeypatch.setenv("MONORAIL_DBGAP_KEY_FILE", "/keys/prj_1.ngc")
    archive.faults["/f"] = [reply] * 3
    with (
        pytest.raises(MonorailError, match=f"HTTP {reply}.*SRA refuses") as error,
        folder.holding(source(f"http://{archive.host}/f", "SRR0000002")),
    ):
        pass
    assert error.value.exit_status == status
    assert "--ngc /keys/prj_1.ngc " in (tmp_path / "asked").read_text()


def test_a_stalled_prefetch_is_ended(folder, tmp_path, monkeypatch):
    stand_in_prefetch(tmp_path, monkeypatch)
    write_script(tmp_path / "prefetch", '[ "$1" = --version ] && exec echo 3.0.3; exec sleep 600')
    monkeypatch.setenv("MONORAIL_STALL_SECONDS", "0.1")
    with (
        pytest.raises(MonorailError, match="nothing happened"),
        folder.holding(source(None, "SRR0000001")),
    ):
        pass
    assert "sleep" not in [child.name() for child in psutil.Process().children()]


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_tar_file_gives_lanes_and_stays_in_its_folder(folder, archive, tmp_path, mode):
    pairs = [
        ("../../../../../../../up_1.fq", "../../../../../../../up_2.fq"),
        (f"{tmp_path}/L1_R1_001.fastq.gz", f"{tmp_path}/L1_R2_001.fastq.gz"),
        ("b/x.1.fastq", "b/x.2.fastq"),
    ]
    others = ["b/lane11.fastq", "b/lane12.fastq"]
    members = [name for pair in pairs for name in reversed(pair)]
    archive.files["/t"] = tar_of([*members, *others, "MANIFEST.txt", "b/._x.1.fastq"], mode)
    with folder.holding(source(f"http://{archive.host}/t")) as reads:
        assert [tuple(path.read_text() for path in pair) for pair in reads.pairs] == pairs
        assert [path.read_text() for path in reads.singles] == others
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (tar_of(["link.fq"]), "as a link"),
        (tar_of(["a.fq", "a.fq.gz"]), "twice"),
        (tar_of(["notes.txt"]), "without FASTQ"),
        (tar_of(["a_1.fq", "a_2.fq"])[:1538], "damaged"),
        (tar_of(["a_1.fq", "a_2.fq"])[:1024], "damaged"),
        (tar_of(["a_1.fq", "a_2.fq"])[:1100], "damaged"),
    ],
    ids=["link", "twice", "none", "cut in a file", "cut between files", "cut in a header"],
)
def test_unusable_tar_files_are_refused(folder, archive, content, problem):
    archive.files["/t"] = content
    with (
        pytest.raises(InputError, match=problem),
        folder.holding(source(f"http://{archive.host}/t")),
    ):
        pass


def test_kept_reads_are_used_again_only_for_the_same_source(folder, archive):
    archive.files |= {"/a/f": b"a", "/b/f": b"b"}
    for name in "aab":
        with folder.holding(source(f"http://{archive.host}/{name}/f"), keep=True) as reads:
            folder.discard()  # In use, so left alone.
            assert reads.singles[0].read_text() == name
    assert [path for path, _ in archive.requests] == ["/a/f", "/b/f"]
