import gzip

import pytest
from typer.testing import CliRunner

from monorail.cli.reference import app
from monorail.errors import MonorailError
from monorail.reference.folder import Reference
from tests.support.web import serving_ranges

FILES = {
    "human": [
        "Gencode_human/release_26/GRCh38.primary_assembly.genome.fa.gz",
        "Gencode_human/release_26/gencode.v26.primary_assembly.annotation.gtf.gz",
        "Gencode_human/release_29/gencode.v29.primary_assembly.annotation.gtf.gz",
        "human/annotations/exon_sums/human.exon_sums.F006.gtf.gz",
        "human/annotations/exon_sums/human.exon_sums.R109.gtf.gz",
    ],
    "mouse": [
        "Gencode_mouse/release_M23/GRCm38.primary_assembly.genome.fa.gz",
        "Gencode_mouse/release_M23/gencode.vM23.primary_assembly.annotation.gtf.gz",
    ],
}


@pytest.fixture
def mirror(study, tmp_path, monkeypatch):
    for name in (name for names in FILES.values() for name in names):
        path = tmp_path / "mirror" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        source = study.genome if ".fa." in name else study.annotation
        path.write_bytes(gzip.compress(source.read_bytes(), 1))
    with serving_ranges(tmp_path / "mirror") as server:
        monkeypatch.setenv("MONORAIL_GENCODE", server.address)
        monkeypatch.setenv("MONORAIL_RECOUNT3", server.address)
        yield server


def build(monkeypatch, gigabytes, *arguments):
    monkeypatch.setattr("monorail.system.capacity.available_memory", lambda: gigabytes * 10**9)
    CliRunner().invoke(app, ["build", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("organism", "codes"), [("human", ("G026", "G029", "F006", "R109")), ("mouse", ("M023",))]
)
def test_a_preset_is_fetched_once(mirror, reference, study, tmp_path, monkeypatch, organism, codes):
    arguments = "--preset", organism, "--annotation", f"MINE={study.annotation}"
    build(monkeypatch, 64, *arguments, "--out", tmp_path / "ref")
    built = Reference.open(tmp_path / "ref")
    assert (built.catalog.organism, built.catalog.codes) == (organism, (*codes, "MINE"))
    assert built.genome_fingerprint == reference.genome_fingerprint

    mirror.bytes_sent = 0
    build(monkeypatch, 1, *arguments, "--out", tmp_path / "ref")
    assert mirror.bytes_sent == 0


def test_too_little_memory_is_found_before_any_download(mirror, tmp_path, monkeypatch):
    with pytest.raises(MonorailError, match=r"needs about 30\.0 GB of memory"):
        build(monkeypatch, 16, "--preset", "human", "--out", tmp_path / "ref")
    assert mirror.bytes_sent == 0
