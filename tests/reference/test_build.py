import gzip
import os
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from monorail.aligners.build import build_reference
from monorail.aligners.star.index import plan_index
from monorail.errors import InputError, MonorailError
from monorail.formats.intervals import Contigs
from monorail.reference.folder import Reference
from tests.support.genomes import exon, fasta, random_bases, saved

GENOME = {"chr1": random_bases(3000, 1), "chr2": random_bases(500, 2)}


@pytest.fixture
def home(tmp_path):
    folder = tmp_path / "my files"
    folder.mkdir()
    saved(folder / "genome.fa", fasta(GENOME))
    saved(folder / "genes.gtf", exon(1, 100) + exon(201, 300))
    return folder


def build(home, genome="genome.fa", organism="yeast"):
    files = {"A": home / "genes.gtf"}
    return build_reference(home / "ref", genome=home / genome, annotations=files, organism=organism)


def command(*more):
    inputs = ["--genome", "genome.fa", "--annotation", "A=genes.gtf", "--organism", "Human"]
    return [sys.executable, "-m", "monorail", "reference", "build", *inputs, "--out", "ref", *more]


def identity(path):
    return path.stat().st_ino, path.stat().st_mtime_ns


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def align(reference, read, folder):
    """Where STAR puts a read: contig, position and CIGAR."""
    saved(folder / "read.fa", f">read\n{read}\n")
    star = [
        "STAR",
        "--genomeDir",
        ".",
        "--readFilesIn",
        os.path.relpath(folder / "read.fa", reference.index),
    ]
    star += ["--outStd", "SAM", "--outFileNamePrefix", f"{folder}/"]
    reply = subprocess.run(star, cwd=reference.index, check=True, capture_output=True, text=True)
    fields = reply.stdout.splitlines()[-1].split("\t")
    return fields[2], int(fields[3]), fields[5]


def test_a_transgene_joins_the_genome_and_the_annotation(home, tmp_path):
    gfp = random_bases(700, 3)
    saved(home / "gfp.fa", fasta({"GFP": gfp}))
    saved(home / "gfp.gtf", exon(1, 700, "GFP", contig="GFP"))
    more = command("--extra-fasta", "gfp.fa", "--annotation", "A=gfp.gtf")
    reply = subprocess.run(more, cwd=home, check=True, capture_output=True, text=True)
    assert "2 genes" in reply.stdout

    reference = Reference.open((home / "ref").rename(home / "moved"))
    assert reference.catalog.organism == "human"
    assert reference.catalog.annotation("A").gene_ids == ["A", "GFP"]
    assert reference.catalog.contigs.names == ("chr1", "chr2", "GFP")
    assert (reference.index / "chrName.txt").read_text().split() == ["chr1", "chr2", "GFP"]
    assert reference.sequence(2, 50, 150).decode() == gfp[50:150]
    assert align(reference, gfp[50:150], tmp_path) == ("GFP", 51, "100M")


@pytest.mark.parametrize(("count", "length"), [(1, 120), (100_000, 40)])
def test_star_aligns_to_extreme_genomes(home, tmp_path, count, length):
    bases = random_bases(count * length)
    contigs = {f"chr{n + 1}": bases[n * length : (n + 1) * length] for n in range(count)}
    saved(home / "genome.fa", fasta(contigs))
    reference = build(home)
    assert align(reference, contigs[f"chr{count}"][:40], tmp_path) == (f"chr{count}", 1, "40M")
    assert reference.index_bytes < 200e6


@pytest.mark.parametrize(
    ("lengths", "prefix", "bits"),
    [
        ([10_000_000], 10, 18),
        ([10_000_000] + [1000] * 92, 10, 18),
        ([130_000_000] * 24 + [50_000] * 170, 14, 18),
        ([20_000] * 100_000, 14, 15),
    ],
    ids=["small", "spike-ins", "human", "draft"],
)
def test_settings_follow_the_genome(lengths, prefix, bits):
    plan = plan_index(Contigs(tuple(map(str, range(len(lengths)))), tuple(lengths)))
    assert plan.parameters == {"genomeSAindexNbases": prefix, "genomeChrBinNbits": bits}


def test_repeating_does_no_work(home, monkeypatch):
    first = build(home)
    before = identity(first.manifest_path)
    saved(home / "other.gz", gzip.compress(fasta(GENOME).lower().encode()))
    assert build(home, "other.gz").fingerprint == first.fingerprint
    monkeypatch.delattr("monorail.aligners.build._fill")
    assert build(home, "other.gz").fingerprint == first.fingerprint
    assert identity(first.manifest_path) == before


def test_only_a_changed_genome_is_indexed_again(home):
    first = build(home)
    index = identity(first.index / "SA")
    saved(home / "ref" / "notes.txt", "mine")
    saved(home / "genes.gtf", exon(1, 50))
    second, third = build(home), build(home, organism="fly")
    assert third.catalog.annotation("A").gene_lengths.tolist() == [50]
    assert identity(third.index / "SA") == index
    assert third.genome_fingerprint == first.genome_fingerprint

    saved(home / "genome.fa", fasta({**GENOME, "chr2": random_bases(500, 9)}))
    fourth = build(home)
    assert identity(fourth.index / "SA") != index
    assert len({each.fingerprint for each in (first, second, third, fourth)}) == 4
    assert (home / "ref" / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["star/SA", "genome.fa", "catalog/columns.npz"])
def test_damage_is_reported_and_repaired(home, name):
    path = build(home).path / name
    whole = path.read_bytes()
    path.write_bytes(whole[:10])
    with pytest.raises(InputError, match=name):
        Reference.open(home / "ref")
    build(home)
    assert path.read_bytes() == whole


def test_a_failed_update_leaves_the_reference_as_it_was(home):
    first = build(home)
    saved(home / "genes.gtf", exon(9, 1))
    with pytest.raises(InputError, match="line 1"):
        build(home)
    assert Reference.open(home / "ref").fingerprint == first.fingerprint
    assert names(home) == ["genes.gtf", "genome.fa", "ref"]


def test_another_folder_is_never_replaced(home):
    (home / "ref").mkdir()
    saved(home / "ref" / "thesis.txt", "mine")
    with pytest.raises(InputError, match="exists, and is not a reference"):
        build(home)
    with pytest.raises(InputError, match="is not a reference"):
        Reference.open(home / "ref")
    assert names(home / "ref") == ["thesis.txt"]


@pytest.mark.parametrize(
    ("module", "function", "word"),
    [(psutil, "virtual_memory", "memory"), (shutil, "disk_usage", "disk")],
)
def test_too_small_a_machine_is_refused(home, monkeypatch, module, function, word):
    monkeypatch.setattr(module, function, lambda *_: SimpleNamespace(available=1e6, free=1e6))
    with pytest.raises(MonorailError, match=f"needs about .* of {word}, and .*1 MB"):
        build(home)
    assert names(home) == ["genes.gtf", "genome.fa"]


@pytest.mark.parametrize(
    ("kill", "number"),
    [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGKILL)],
    ids=["term", "kill"],
)
def test_a_kill_leaves_no_reference_and_no_star(home, kill, number):
    saved(home / "genome.fa", fasta({"chr1": random_bases(100_000) * 30}))
    with subprocess.Popen(command(), cwd=home, start_new_session=True) as process:
        while not (home / ".ref.partial" / "star" / "Log.out").exists():
            assert process.poll() is None
            time.sleep(0.01)
        children = psutil.Process(process.pid).children(recursive=True)
        kill(process.pid, number)
    _, left = psutil.wait_procs(children, timeout=2)
    assert children
    assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []
    assert not (home / "ref").exists()

    saved(home / "genome.fa", fasta(GENOME))
    build(home)
    assert names(home) == ["genes.gtf", "genome.fa", "ref"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--annotation", "genes.gtf"], "needs a code and a file"),
        (["--annotation", "B=absent.gtf"], "absent.gtf: cannot be read"),
        (["--extra-fasta", "genome.fa"], "'chr1' is already used"),
    ],
)
def test_bad_usage_gets_a_message(home, more, message):
    reply = subprocess.run(command(*more), cwd=home, capture_output=True, text=True)
    assert (reply.returncode, reply.stdout) == (2, "")
    assert message in reply.stderr.splitlines()[-1]
